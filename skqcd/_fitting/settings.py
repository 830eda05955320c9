"""A detector's parameters, checked and frozen at the moment it was fitted."""

import copy
import datetime
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.limits import LAW_CELLS
from skqcd._basics.parameters import check_choice, check_integer, check_number
from skqcd._evidence.subsets import check_subsets
from skqcd._input import Columns
from skqcd._kernels.state import HUGE
from skqcd._time.period import AUTO, Period, read_period
from skqcd.bounds import KnownBounds, RollingBounds, SigmaBounds, WindowBounds
from skqcd.bounds._robust import RobustBounds
from skqcd.families import FAMILIES, Binomial, Family

SIGNS = {"up": [1], "down": [-1], "both": [1, -1]}
POLICIES = ("hold", "restart", "stop", "refit")

Bounds = KnownBounds | SigmaBounds | RobustBounds


@dataclass(frozen=True, eq=False)
class Settings:
    parameters: dict[str, Any]  # a private copy, as they were given
    family: Family
    data_range: tuple[float, float]
    bounds: Bounds
    direction: str
    period: Period | None
    arl: float
    threshold: str | float | Callable[[int], float]
    after_alarm: str
    identify: str
    identify_after: int
    clip: float
    warmup: int
    max_starts: int
    max_affected: int | str
    subsets: Any
    seed: int
    exposure: Any
    covariates: tuple[Hashable, ...]
    settle: Period | None = None

    @property
    def needs_baseline(self) -> bool:
        return not isinstance(self.bounds, KnownBounds)

    @property
    def is_rolling(self) -> bool:
        return isinstance(self.bounds, RollingBounds)

    def columns(self, names: Sequence[Hashable]) -> Columns:
        return Columns.of(names, self.exposure, self.covariates, self.family)


def read_settings(parameters: dict[str, Any]) -> Settings:
    """Check the parameters. Nothing here depends on the data."""
    if parameters.get("subsets") is not None:
        check_subsets(parameters["subsets"])
    given = {
        name: value if callable(value) else copy.deepcopy(value)
        for name, value in parameters.items()
    }
    family, clip = read_family(given["family"]), given["clip"]
    settings = Settings(
        given,
        family,
        family.data_range(),
        _bounds(given["bounds"]),
        check_choice("direction", given["direction"], SIGNS),
        _period(given["period"]),
        check_number("arl", given["arl"], above=1),
        _threshold(given["threshold"]),
        check_choice("after_alarm", given["after_alarm"], POLICIES),
        check_choice("identify", given["identify"], ("evidence", "argmax")),
        check_integer("identify_after", given["identify_after"], least=0),
        HUGE if clip is None else min(check_number("clip", clip, 0, None), HUGE),
        check_integer("warmup", given["warmup"], least=2),
        check_integer("max_starts", given["max_starts"], least=4),
        _max_affected(given.get("max_affected", 1)),
        given.get("subsets"),
        read_seed(given["random_state"]),
        _exposure(given["exposure"]),
        _covariates(given["covariates"]),
        settle=_settle(given["settle"]),
    )
    _check_context(settings)
    if settings.after_alarm == "refit":
        _check_refit(settings)
    return settings


def read_seed(random_state: Any) -> int:
    """One integer from any ``random_state``. None is 0, so that a fit repeats."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(copy.deepcopy(random_state).bytes(8))
    return 0 if random_state is None else check_integer("random_state", random_state, 0)


def read_family(family: Any) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family in FAMILIES:
        return FAMILIES[family]()
    raise ValueError(
        f"family must be one of {', '.join(map(repr, FAMILIES))}, or an instance of "
        f"skqcd.families.Family; got {family!r}."
    )


def _bounds(bounds: Any) -> Bounds:
    if bounds is None:
        return WindowBounds()
    if not isinstance(bounds, Bounds):
        raise ValueError(
            "bounds must be None, WindowBounds(), RollingBounds(), SigmaBounds() or "
            f"KnownBounds(pre, post); got {bounds!r}."
        )
    bounds._check()
    return bounds


def _period(period: Any) -> Period | None:
    if period is None:
        return None
    if isinstance(period, str) and period == "auto":
        return AUTO
    length = read_period("period", period)
    LAW_CELLS.check(length.rows)
    return None if length.rows == 1 else length


def _settle(settle: Any) -> Period | None:
    if isinstance(settle, datetime.timedelta | np.timedelta64):
        return read_period("settle", settle) if settle else None
    if isinstance(settle, Integral) and not check_integer("settle", settle, least=0):
        return None
    return read_period("settle", settle)


def _threshold(threshold: Any) -> str | float | Callable[[int], float]:
    if callable(threshold):
        return threshold
    if isinstance(threshold, str):
        return check_choice("threshold, if text,", threshold, ("bound", "calibrated"))
    return check_number("threshold", threshold, above=0, below=None)


def _max_affected(most: Any) -> int | str:
    if isinstance(most, str):
        return check_choice("max_affected, if text,", most, ("any",))
    return check_integer("max_affected", most, least=1)


def _exposure(exposure: Any) -> Any:
    names = list(exposure.values()) if isinstance(exposure, Mapping) else [exposure]
    if not names or not all(_is_name(name) for name in names):
        raise ValueError(
            "exposure must be the name or position of a column of X, or a dict from "
            f"each stream to one; got {exposure!r:.200}. Put its values inside X."
        )
    return exposure


def _covariates(covariates: Any) -> tuple[Hashable, ...]:
    if covariates is None:
        return ()
    names = covariates if pd.api.types.is_list_like(covariates) else [covariates]
    is_data = isinstance(names, Mapping | pd.DataFrame | pd.Series)
    if is_data or not all(map(_is_name, names)):
        raise ValueError(
            "covariates must be a list of names or positions of columns of X; got "
            f"{covariates!r:.200}. Put their values inside X."
        )
    return tuple(names)


def _is_name(name: Any) -> bool:
    return isinstance(name, Hashable) and not isinstance(name, bool)


def _check_context(settings: Settings) -> None:
    family, bounds = settings.family, settings.bounds
    has_exposure = settings.exposure is not None
    if isinstance(family, Binomial) and not has_exposure:
        raise ValueError(
            'family="binomial" needs exposure, the column of X that holds the trials. '
            'For zeros and ones, use family="bernoulli".'
        )
    if has_exposure and family.of_items is None:
        raise ValueError(
            f"The family {family!r} takes no exposure. Leave it out, or use "
            'family="binomial" for successes out of trials, or "poisson" for rates.'
        )
    if settings.covariates and not isinstance(bounds, RobustBounds):
        raise ValueError(
            f"{type(bounds).__name__} cannot fit covariates. Use WindowBounds() or "
            "RollingBounds(), or take the covariates' effect out of the data first."
        )
    if has_exposure and isinstance(bounds, SigmaBounds):
        raise ValueError(
            "SigmaBounds take no exposure. Use WindowBounds() or RollingBounds(), or "
            "state the rates with KnownBounds."
        )
    is_stated_rate = has_exposure and not settings.needs_baseline
    if is_stated_rate and settings.threshold == "calibrated":
        raise ValueError(
            "A threshold calibrated for stated rates at one exposure does not hold at "
            'another. Use threshold="bound", which holds at all.'
        )


def _check_refit(settings: Settings) -> None:
    if settings.is_rolling:
        raise ValueError(
            'after_alarm="refit" is of no use with RollingBounds, which take up a '
            'lasting new level by themselves. Use after_alarm="hold".'
        )
    if not settings.needs_baseline:
        raise ValueError(
            'after_alarm="refit" has nothing to learn with KnownBounds. Use bounds '
            'that come from a baseline, or after_alarm="restart".'
        )
    if settings.identify_after > settings.warmup:
        raise ValueError(
            'With after_alarm="refit", identify_after cannot exceed warmup, when the '
            f"laws are replaced; got {settings.identify_after} and {settings.warmup}."
        )
