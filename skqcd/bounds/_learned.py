"""What the bounds that are learned from a baseline have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skqcd._basics.typing import Floats
from skqcd._evidence.laws import Laws
from skqcd._expected.level import Baseline
from skqcd._quiet.residuals import Residuals, measure_residuals


class Side(NamedTuple):
    """The laws for one direction."""

    pre: Floats  # (phases, streams)
    post: Floats  # (phases, streams)
    weight: Floats  # (streams,)


class LearnedBounds(BaseEstimator, ABC):
    @abstractmethod
    def _check(self) -> None:
        """Raise for a bad parameter."""

    @abstractmethod
    def _side(
        self, baseline: Baseline, residuals: Residuals, sign: int, rarity: float
    ) -> Side:
        """The laws for one direction; see `_laws` for ``rarity``."""

    def _residuals(self, baseline: Baseline) -> Residuals:
        return measure_residuals(baseline)

    def _laws(
        self, baseline: Baseline, residuals: Residuals, signs: list[int], arl: float
    ) -> Laws:
        n_streams = len(baseline.count)
        # A lane may raise a false alarm once in exp(rarity) rows.
        rarity = float(np.log(arl * n_streams * len(signs)))
        sides = [self._side(baseline, residuals, sign, rarity) for sign in signs]
        pre, post, weight = (np.hstack(part) for part in zip(*sides, strict=True))
        weight = weight * np.hstack([baseline.can_move(sign) for sign in signs])
        scale = np.tile(baseline.scale, len(signs))
        return Laws(
            baseline.family,
            pre[:, None],
            post[:, None],
            scale[None, None],
            weight,
            np.repeat(signs, n_streams),
            baseline.level,
            baseline.centre,
        )
