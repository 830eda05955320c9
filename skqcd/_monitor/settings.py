"""A detector's parameters, checked and frozen at the moment it was fitted."""

import copy
import datetime
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skqcd._cusum.subsets import check_subsets
from skqcd._data.column_types import CATEGORICAL, ColumnType, ColumnTypes
from skqcd._data.holidays import Holidays, read_holidays
from skqcd._data.times import AUTO, Period, read_period
from skqcd._validation import LAW_CELLS, check_choice, check_integer, check_number
from skqcd.bounds import WindowBounds
from skqcd.bounds._evidence import HUGE
from skqcd.bounds._scorer import Bounds
from skqcd.families import FAMILIES, Binomial, Family, Gaussian

SIGNS = {"up": [1], "down": [-1], "both": [1, -1]}
#: The parameters, of a detector or of its bounds, that may be dicts.
BY_STREAM = ("family", "direction", "min_shift", "tolerance")
POLICIES = ("hold", "restart", "stop", "refit")


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked parameters. `arrange` later fills in those that differ by stream."""

    parameters: dict[str, Any]  # a private copy, as they were given
    family: Family
    bounds: Bounds
    direction: str  # "both" if the streams differ in it
    periods: tuple[Period, ...]  # the first is by phase, and any others are curves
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
    watch_missing: bool = False
    holidays: Holidays | None = None
    peers: bool = False
    types: ColumnTypes | None = None  # None if one family was given for all columns
    directions: tuple[str, ...] | None = None  # by stream, if they differ
    #: The streams, where they are not just the watched columns.
    streams: tuple[Hashable, ...] = ()
    #: The column of each stream that stands for a category.
    parents: Mapping[Hashable, Hashable] = field(default_factory=dict)

    @property
    def period(self) -> Period | None:
        """The season that has a level for each phase."""
        return self.periods[0] if self.periods else None

    @property
    def needs_baseline(self) -> bool:
        return self.bounds._needs_baseline

    @property
    def is_rolling(self) -> bool:
        return self.bounds._is_rolling

    @property
    def is_open(self) -> bool:
        """Whether streams may come and go."""
        return self.is_rolling and self.subsets is None

    def for_stream(self, value: Any, name: Hashable, default: Any) -> Any:
        """Return a parameter's value for a stream; a category inherits its column's."""
        if not is_by_stream(value):
            return value
        return value.get(name, value.get(self.parents.get(name, name), default))


def is_by_stream(value: Any) -> bool:
    return isinstance(value, Mapping | pd.Series)


def read_settings(parameters: dict[str, Any]) -> Settings:
    """Check the parameters, without any data, and return them as settings."""
    if parameters.get("subsets") is not None:
        check_subsets(parameters["subsets"])
    given = {
        name: value if callable(value) else copy.deepcopy(value)
        for name, value in parameters.items()
    }
    family, by_column = _families(given["family"])
    clip = given["clip"]
    settings = Settings(
        given,
        family,
        _bounds(given["bounds"]),
        _direction(given["direction"]),
        _periods(given["period"]),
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
        watch_missing=_flag("watch_missing", given["watch_missing"]),
        holidays=read_holidays(given["holidays"]),
        peers=_flag("peers", given["peers"]),
        types=by_column,
    )
    _check_context(settings)
    if settings.after_alarm == "refit":
        _check_refit(settings)
    return settings


def read_seed(random_state: Any) -> int:
    """Return an integer seed for ``random_state``. None is 0, so that a fit repeats."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(copy.deepcopy(random_state).bytes(8))
    return 0 if random_state is None else check_integer("random_state", random_state, 0)


def read_family(family: Any, parameter: str = "family", others: str = "") -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family in FAMILIES:
        return FAMILIES[family]()
    raise ValueError(
        f"{parameter} must be one of {', '.join(map(repr, FAMILIES))}, {others}or an "
        f"instance of skqcd.families.Family; got {family!r}."
    )


def _families(family: Any) -> tuple[Family, ColumnTypes | None]:
    if is_by_stream(family):
        given = {name: _type(f"family[{name!r}]", one) for name, one in family.items()}
        return Gaussian(), ColumnTypes.of(given, Gaussian())
    column_type = _type("family", family)
    if isinstance(column_type, Family):
        return column_type, None
    return Gaussian(), ColumnTypes.of({}, column_type)


def _type(parameter: str, family: Any) -> ColumnType:
    if isinstance(family, str) and family in (CATEGORICAL, "auto"):
        return family
    return read_family(family, parameter, "'categorical', 'auto', ")


def _direction(direction: Any) -> str:
    if not is_by_stream(direction):
        return check_choice("direction", direction, SIGNS)
    for name, one in direction.items():
        check_choice(f"direction[{name!r}]", one, SIGNS)
    return "both"


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r:.200}.")
    return bool(value)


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


def _periods(period: Any) -> tuple[Period, ...]:
    if period is None:
        return ()
    if isinstance(period, str) and period == "auto":
        return (AUTO,)
    given = period if isinstance(period, list | tuple) else [period]
    lengths = [read_period("period", one) for one in given]
    if len(set(lengths)) < len(lengths):
        raise ValueError(f"period names a season twice, in {period!r}. Drop the copy.")
    for length in lengths:
        LAW_CELLS.check(length.rows)
    return tuple(length for length in lengths if length.rows != 1)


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
    if settings.types and settings.types.needs_baseline and not settings.needs_baseline:
        raise ValueError(
            'The families "auto" and "categorical" are read from a baseline, which '
            "KnownBounds do without. Name each column's family, and give categories "
            'as 0/1 columns of the family "bernoulli".'
        )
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
    if settings.covariates and not bounds._takes_covariates:
        raise ValueError(
            f"{type(bounds).__name__} cannot fit covariates. Use WindowBounds() or "
            "RollingBounds(), or take the covariates' effect out of the data first."
        )
    if len(settings.periods) > 1 and not bounds._takes_covariates:
        raise ValueError(
            f"{type(bounds).__name__} follow one season, but period has "
            f"{len(settings.periods)}. Use WindowBounds() or RollingBounds(), or give "
            "one period."
        )
    if settings.peers and not bounds._takes_covariates:
        raise ValueError(
            f"{type(bounds).__name__} cannot fit each stream's share of a common "
            "movement, as peers=True asks. Use WindowBounds() or RollingBounds()."
        )
    if has_exposure and not bounds._takes_exposure:
        raise ValueError(
            f"{type(bounds).__name__} take no exposure. Use WindowBounds() or "
            "RollingBounds(), or state the rates with KnownBounds."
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
