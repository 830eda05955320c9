"""The records that the kernels of learned bounds read and update.

What is learned of a stream is one record. Its *residual* is a value's distance from
what is expected, in the standard deviations of the baseline's fit; lengths are in that
unit unless they say otherwise. Where a field has two *sides*, up comes before down. A
*tile* holds the fields of several streams side by side, for vector instructions.
"""

from typing import NamedTuple

import numpy as np

from skqcd._typing import Array, Floats, Ints
from skqcd.bounds._learned.constants import LONG, N_MEANS, N_PEAKS, SHORT

# The filters of the residual. VALUE is the residual itself, SUDDEN its distance from
# the fast mean, and STEP that of the fast mean from the slow one: those are the jumps.
# The two runs are running medians. Each of these five has limits, and raises alarms.
# WANDER is a slow mean that ignores lone values, and sets the CUSUM's margin.
VALUE, SUDDEN, STEP, SHORT_RUN, LONG_RUN, WANDER = range(6)
N_JUMPS, N_LIMITS, N_FILTERS = 3, 5, 6
#: The values that each filter with a limit spans, and the fewest that can cross it.
LENGTHS = 1, 1, 1, SHORT, LONG
MAJORITIES = tuple(length // 2 + 1 for length in LENGTHS)
# The CUSUM's terms are kept twice: those in use, and those that will replace them.
NOW, NEXT = range(2)


#: Streams in a tile, whose fields all fit in the processor's first cache.
WIDTH = 40

Fields = dict[str, tuple[int, ...]]


def _fields(**shapes: int | tuple[int, ...]) -> Fields:
    """Return the shape of each float64 field. A size of 1 stands for a scalar."""
    return {k: (n,) * (n > 1) if isinstance(n, int) else n for k, n in shapes.items()}


def _record(fields: Fields, *last: int) -> np.dtype:
    return np.dtype([(name, float, (*shape, *last)) for name, shape in fields.items()])


# What each row changes, whatever the bounds. It is kept by field, as a tile has it.
_FILTERS = _fields(
    fast=1,
    slow=1,
    n_averaged=1,
    # The values in the runs: those of each run in order of size, and all, newest first.
    sorted_short=SHORT - 1,
    sorted_long=LONG - 1,
    recent=LONG - 1,
)
FILTERS = _record(_FILTERS)

# What each row changes while the bounds learn.
_WRITTEN = _fields(
    wander=1,
    previous=4,  # the last two residuals, and the last two as the spread took them
    in_block=(2, N_FILTERS),  # each filter's peak
    n_in_block=1,
    size_in_block=1,
    # Fading sums for the spreads, over the usual rows.
    n_usual=1,
    squares=N_FILTERS,
    sizes=2,  # of VALUE and SUDDEN
    level_squares=1,
    step_squares=1,  # of the differences between neighbours
    lag_squares=1,  # of the differences between values two apart
    # The sums behind a rolling level's next mean. The base is what was expected
    # without that level.
    open_total=1,
    open_base=1,
    open_items=1,
    open_time=1,
    open_count=1,
)
# What each row reads, and only the end of a block changes.
_READ = _fields(
    link=1,  # identity, log or logit, as 0 to 2
    per_limit=(2, N_LIMITS),  # 1 / the limit; 0 if that side is not watched
    suspect=(2, N_LIMITS),
    near=1,  # a fast mean within this is no excursion
    clip=N_FILTERS,  # where each is winsorised
    per_window=1,  # 1 / the length of WANDER's mean
    level_clip=1,
    lone=1,  # a value so far beyond the last two is cut back to this
)
_REST = _fields(
    # The family, as the rest of a `Link` and the terms of a `BaselineModel`.
    low=1,
    width=1,
    is_count=1,
    is_shared=1,
    b=1,
    c=1,
    dispersion=1,
    scale=1,
    exposure=1,
    edge=1,  # -1 or +1 if the baseline lay wholly on that edge of the family's values
    least_sd=1,  # the floor on the spread, from the family or the data's resolution
    misfit=2,  # the share of its weight that each side loses; see `fitting._misfit`
    # What the user asked for.
    watched=2,
    min_shift=1,  # or more; see `fitting._useful_shift`
    tolerance=1,
    tolerance_share=1,
    # The level, on the link's scale: ``level + slope * (time - anchor)``.
    level=1,
    slope=1,
    anchor=1,
    means=N_MEANS,  # oldest first
    times=N_MEANS,  # of those means
    # Each filter's peaks: in the last block, in the open excursion, and the highest.
    last_block=(2, N_FILTERS),
    excursion=(2, N_FILTERS),
    excursion_rows=(2, N_FILTERS),
    peaks=(2, N_FILTERS, N_PEAKS),  # highest first
    n_values=1,
    # The CUSUM's terms, by `NOW` and `NEXT`. Margins are in units of ``sd``.
    sd=2,
    error=2,
    weight=(2, 2),
    margin=(2, 2),
    cap=(2, 2),  # on one row's evidence, as a share of `Plan.height`
    # Sensitivity.
    noise=1,  # the usual residual
    typical=1,  # the phase whose level is the median one
    trough=1,  # the lower quartile over the median; 0 unless well above zero
    is_blind=1,  # the bits `DULL` and `NO_OUTAGE` of `sensitivity`
    is_unreported=1,
)
STREAM = _record(_WRITTEN | _READ | _REST)

# What is expected of one value.
_LAW = _fields(
    mean=1,
    spread=1,  # its standard deviation now, in the data's units
    skew=1,
    rounding=1,  # half the gap between two possible values, which the runs take off
    slack=2,  # the tolerance, and any margin beyond the usual
    gain=2,  # the CUSUM's evidence is ``gain * (u - pivot)``, up to ``most``
    pivot=2,
    most=2,
    items=1,  # the open mean takes ``items * (x - origin)``, and ``items * base``
    origin=1,
    base=1,
    per_sd=1,  # Last, since it marks the law as laid out.
)
LAW = _record(_LAW)

# What one loop over a row leaves for the next. ``ends`` has the residual, the fast mean
# before and after it, and the slow mean. ``slow_error`` is WANDER, and ``entering`` is
# the value as the runs take it.
_ROW = _fields(
    is_marked=1,
    is_kept=1,
    u=1,
    ends=4,
    excess=N_LIMITS,
    entering=1,
    swap=(2, 2),  # by run: the value that leaves it, and the one that enters
    cleaned=1,
    slow_error=1,
)
#: Working space: some streams' fields side by side, with the streams on the last axis.
TILE = _record(_FILTERS | _WRITTEN | _READ | _LAW | _ROW, WIDTH)
#: How many numbers each part of a tile has, and where the second and later begin.
N_STATE, N_WRITTEN, N_READ, N_LAW = (
    _record(fields).itemsize // 8 for fields in (_FILTERS, _WRITTEN, _READ, _LAW)
)
AT_WRITTEN = N_STATE
AT_READ = AT_WRITTEN + N_WRITTEN
AT_LAW = AT_READ + N_READ

#: The terms behind one value's scores, from which `explain` finds its limits.
DETAIL = _record(
    _fields(
        per_sd=1,
        skew=1,
        tolerance=2,
        slope=2,
        pivot=2,
        cap=2,
        limit=(2, N_LIMITS),
        rounding=1,
        middle=(2, 2),  # by side and run: the furthest that one more value takes it
        fast=1,
        slow=1,
        n_averaged=1,
        near=1,
    )
)

#: A stream's filters since its alarm, and the recovery of each of its lanes.
HOLD = _record(
    _fields(
        high=N_LIMITS,  # each filter's highest score, fading
        wait=1,  # the calm rows still needed before the filters' hold ends
        n_jumps=1,
        age=1,  # values since the last alarm
        sign=1,  # of that alarm
        total=2,  # of the value's score, over the hold
        n_values=2,
        depth=2,  # that score's mean over the rows that had changed
        suspect_row=2,  # the last row on which it was suspect, and its evidence there
        suspect_evidence=2,
        alarm_row=2,  # the last row on which a filter reached the threshold
        onset=2,
    )
)


class Plan(NamedTuple):
    """The settings that all the streams share."""

    first_side: int
    n_sides: int
    height: float  # the evidence at which one CUSUM alarms on its own
    spacing: float  # rows between the false alarms of one side of one stream
    n_lanes: float
    quantile: float  # of the normal law, at the confidence for the level
    window: float  # the length of WANDER's mean; 0 to follow each ``min_shift``
    memory: float  # in rows; infinite if nothing is learned after the baseline
    block: int
    mean_rows: int  # in each of the level's means
    n_means: int


class Inputs(NamedTuple):
    """The rows to score. From ``x`` on, each is (rows, streams), or empty if unused."""

    phases: Ints
    times: Floats  # in rows since the baseline's end; empty unless bounds roll
    count: int  # type: ignore[assignment]  # rows before these, since the baseline
    x: Floats
    exposure: Floats
    effect: Floats  # of the covariates, on the link's scale
    doubt: Floats  # multiplies the level's error
    is_marked: Floats  # 1 where a value is not to be learned from


class Frozen(NamedTuple):
    """Copies, by field, of what does not change. Either is empty if it does."""

    limits: Floats  # (numbers that each row reads, streams)
    laws: Floats  # (phases, numbers in `LAW`, streams); 0 until they are first needed


class Workspace(NamedTuple):
    """The state and working space of a pass. Records also have a view as floats."""

    streams: Array  # (streams,) of `STREAM`
    numbers: Floats
    filters: Floats  # (numbers in `FILTERS`, streams)
    season: Floats  # (phases, streams)
    variance: Floats  # (1 or phases, streams)
    frozen: Frozen
    law: Array  # (1,) of `LAW`
    law_numbers: Floats
    tile: Array  # (1,) of `TILE`
    tile_numbers: Floats  # (numbers of a stream in `TILE`, `WIDTH`)
    scratch: Floats  # (`WIDTH`,)


class FilterScores(NamedTuple):
    """The evidence of learned bounds. A missing value gives 0 in all the scores."""

    shift: Floats  # (rows, lanes) the CUSUM's evidence
    filters: Floats  # (rows, 5, streams) +1 at the upper limit, and -1 at the lower
    suspect: Array  # (rows, streams) uint8, a bit for each filter
    age: Array  # (rows, streams) uint8, values since a suspect run began; else 0
    first_side: int
    height: float  # the evidence of a filter at its limit
    # The rest are (rows, streams), or empty if they are not wanted.
    mean: Floats
    sd: Floats
    level: Floats  # of rolling bounds, on the link's scale
    detail: Array

    def log_ratios(self, begin: int, end: int, ages: Ints | int) -> Floats:
        return self.shift[begin:end]
