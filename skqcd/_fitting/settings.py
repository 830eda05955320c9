"""A detector's parameters, checked and frozen at the moment it was fitted."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skqcd._basics.limits import LAW_CELLS
from skqcd._basics.parameters import check_choice, check_integer, check_number
from skqcd._evidence.subsets import check_subsets
from skqcd._kernels.state import HUGE
from skqcd._time.period import AUTO, Period, read_period
from skqcd.bounds import KnownBounds, WindowBounds
from skqcd.bounds._learned import LearnedBounds
from skqcd.families import FAMILIES, Family

SIGNS = {"up": [1], "down": [-1], "both": [1, -1]}
POLICIES = ("hold", "restart", "stop", "refit")


@dataclass(frozen=True, eq=False)
class Settings:
    parameters: dict[str, Any]  # a private copy, as they were given
    family: Family
    data_range: tuple[float, float]
    bounds: KnownBounds | LearnedBounds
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
    max_affected: int
    subsets: Any
    seed: int

    @property
    def needs_baseline(self) -> bool:
        return not isinstance(self.bounds, KnownBounds)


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
        check_integer("max_affected", given.get("max_affected", 1), least=1),
        given.get("subsets"),
        read_seed(given["random_state"]),
    )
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


def _bounds(bounds: Any) -> KnownBounds | LearnedBounds:
    if bounds is None:
        return WindowBounds()
    if not isinstance(bounds, KnownBounds | LearnedBounds):
        raise ValueError(
            "bounds must be None, WindowBounds(), SigmaBounds() or KnownBounds(pre, "
            f"post); got {bounds!r}."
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


def _threshold(threshold: Any) -> str | float | Callable[[int], float]:
    if callable(threshold):
        return threshold
    if isinstance(threshold, str):
        return check_choice("threshold, if text,", threshold, ("bound", "calibrated"))
    return check_number("threshold", threshold, above=0, below=None)


def _check_refit(settings: Settings) -> None:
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
