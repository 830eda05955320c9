"""Speed through the public methods, as ratios within one run, in CPU time.

Usage: python benchmarks/speed.py [headline | harder | scaling | calibration ...]
"""

import copy
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pandas as pd
from peers import gridcp_detector
from report import table
from river.drift import ADWIN

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
)
from skqcd.exceptions import BaselineWarning

RNG = np.random.default_rng(0)
UNIT = KnownBounds(0, 1)
SIZES = KnownBounds(0, AnyOf([-4, -2, -1, -0.5, 0.5, 1, 2, 4]))
Row = list[str]
Work = Callable[[], object]


def seconds(*works: Work, repeats: int = 7) -> list[float]:
    """The least CPU time of each, warm. They take turns, so noise hits them alike."""
    times = np.empty((repeats + 1, len(works)))
    for repeat, k in np.ndindex(times.shape):
        start = time.process_time()
        works[k]()
        times[repeat, k] = time.process_time() - start
    return times[1:].min(axis=0).tolist()


def ratio(work: Work, reference: Work, repeats: int = 7) -> float:
    return np.divide(*seconds(work, reference, repeats=repeats))


def pooled(X: object, **options: object) -> MultiStreamCUSUM:
    options = {"bounds": UNIT, "max_affected": 5, **options}
    return MultiStreamCUSUM(**options).fit(X[:500])


def predicting(detector: RobustCUSUM, X: object) -> Work:
    return lambda: detector.predict(X)


def rate(n_values: int, time_taken: float) -> str:
    """The millions of values a second, to three figures."""
    return f"{float(f'{n_values / time_taken / 1e6:.3g}'):,g}"


def feeding(
    detector: MultiStreamCUSUM, rows: list, method: str = "partial_fit"
) -> Work:
    def work() -> None:
        feed = getattr(copy.copy(detector), method)
        for row in rows:
            feed(row)

    return work


def gridcp(X: np.ndarray) -> Work:
    detector = gridcp_detector(X.shape[1], threshold=1e9)

    def work() -> None:
        state = detector.init_state()
        for row in X:
            state, _ = detector.update(state, row)

    return work


def adwin(x: list[float]) -> Work:
    def work() -> int:
        detector, n_alarms = ADWIN(), 0
        for value in x:
            detector.update(value)
            n_alarms += detector.drift_detected
        return n_alarms

    return work


def in_batches(X: np.ndarray) -> Iterator[Row]:
    for name, detector in [
        ("`RobustCUSUM`, 20,000 × 1,000", RobustCUSUM(bounds=UNIT).fit(X[:1])),
        ("`MultiStreamCUSUM`, K = 5, the same", pooled(X)),
        (
            "`MultiStreamCUSUM()`, all defaults, the same",
            MultiStreamCUSUM().fit(X[:500]),
        ),
        (
            "The same with `RollingBounds()`",
            MultiStreamCUSUM(bounds=RollingBounds()).fit(X[:500]),
        ),
    ]:
        ours, read = seconds(predicting(detector, X), X.sum)
        yield [name, f"{ours / read:.1f} × `X.sum()`", rate(X.size, ours)]
    baseline = X[:1000]
    ours, read = seconds(lambda: MultiStreamCUSUM().fit(baseline), baseline.sum)
    result = f"{ours / read:.0f} × the sum of that baseline"
    yield ["`fit`, 1,000 × 1,000", result, rate(baseline.size, ours)]
    narrow = X[:5500, :20].copy()
    detector, later = MultiStreamCUSUM().fit(narrow[:500]), narrow[500:]
    ours, plain = seconds(lambda: detector.explain(later), predicting(detector, later))
    result = f"{ours / plain:.0f} × `predict`"
    yield ["`explain`, 5,000 × 20", result, rate(later.size, ours)]
    for width in (100, 1000):
        part = X[:5000, :width].copy()
        detectors = {
            "K = 5": pooled(part),
            '`"any"`, one size': pooled(part, max_affected="any"),
            '`"any"`, eight sizes': pooled(part, max_affected="any", bounds=SIZES),
        }
        works = [predicting(detector, part) for detector in detectors.values()]
        theirs, *ours = seconds(gridcp(part), *works, repeats=2)
        for name, time_taken in zip(detectors, ours, strict=True):
            yield [
                f"{name}, {width:,} streams",
                f"{theirs / time_taken:.1f} × gridcp's rate",
                rate(part.size, time_taken),
            ]

    x = X.ravel()[:5_000_000]
    kinds = {"stated": UNIT, "default": None, "rolling": RollingBounds()}
    works = [
        predicting(RobustCUSUM(bounds=one).fit(x[:1000]), x) for one in kinds.values()
    ]
    theirs, *ours = seconds(adwin(x[:500_000].tolist()), *works, repeats=4)
    for name, time_taken in zip(kinds, ours, strict=True):
        yield [
            f"One stream, {name} bounds",
            f"{10 * theirs / time_taken:.1f} × ADWIN's rate",
            rate(x.size, time_taken),
        ]


def row_by_row(X: np.ndarray) -> Iterator[Row]:
    frame = pd.DataFrame(X).add_prefix("s")
    dated = frame.set_axis(pd.date_range("2025", periods=len(X), freq="min"))
    later, timed = range(500, len(X)), dated[500:].reset_index(names="time")
    frames = {
        "an array row": (X, list(X[500:])),
        "a DataFrame row": (frame, [frame[i : i + 1] for i in later]),
        "a dated DataFrame row": (dated, [dated[i : i + 1] for i in later]),
    }
    dicts = {
        "a dict row": (frame, frame[500:].to_dict("records")),
        "a dated dict row": (dated, timed.to_dict("records")),
    }
    for kind, bounds in {"stated": UNIT, "default": None}.items():
        works = {
            name: feeding(pooled(data, bounds=bounds), rows)
            for name, (data, rows) in (frames | dicts).items()
        }
        works["update_predict"] = feeding(
            pooled(X, bounds=bounds), list(X[500:]), "update_predict"
        )
        theirs, *ours = seconds(gridcp(X[500:]), *works.values(), repeats=3)
        for name, time_taken in zip(works, ours, strict=True):
            case, against, unit = f"`partial_fit`, {name}", "gridcp's time", theirs
            if name in dicts:
                against, unit = "an array row", ours[0]
            elif name not in frames:
                case = "`update_predict`, an array row"
                against, unit = "`partial_fit`", ours[0]
            yield [
                f"{case}, 100 streams, K = 5, {kind} bounds",
                f"{time_taken / unit:.2f} × {against}",
                rate(X[500:].size, time_taken),
            ]


def accepting(n_streams: int) -> Work:
    """Accept the new level of streams that have all shifted."""
    X = RNG.normal(size=(260, n_streams))
    detector = RobustCUSUM().fit(X[:200]).partial_fit(X[200:] + 8)
    return lambda: copy.copy(detector).accept(list(detector.streams_))


def upkeep() -> Iterator[Row]:
    few, many = seconds(accepting(500), accepting(5000), repeats=2)
    yield ["`accept`, 5,000 streams at once", f"{many / few:.1f} × 500 streams", ""]
    X = RNG.normal(size=(200, 1000))
    watching, plain = seconds(
        lambda: RobustCUSUM(watch_missing=True).fit(X), lambda: RobustCUSUM().fit(X)
    )
    result = f"{watching / plain:.1f} × without it"
    yield ["`fit` with `watch_missing`, 200 × 1,000", result, rate(X.size, watching)]


def harder_cases(X: np.ndarray) -> Iterator[tuple[str, Work]]:
    seasonal = pooled(X, bounds=None, period=24)
    yield "Default bounds, both directions, `period=24`", predicting(seasonal, X)
    yield (
        "`fit`, the same detector, on a twentieth of `X`",
        lambda: seasonal.fit(X[:1000]),
    )
    yield "`RollingBounds()`", predicting(pooled(X, bounds=RollingBounds()), X)
    faint = pooled(X, bounds=KnownBounds(0, 0.5), max_affected=20)
    yield "Design shift 0.5, K = 20", predicting(faint, X)
    yield "Calibrated threshold", predicting(pooled(X, threshold="calibrated"), X)
    changed = X.copy()
    changed[1000:, ::2] += 2
    yield "Half the streams in a lasting change", predicting(pooled(X), changed)
    growing = pooled(X, bounds=KnownBounds(0, ByAge([0.5, 0.75, 1, 1.5, 2])))
    yield "`ByAge` of length 5", predicting(growing, X)
    frame = pd.DataFrame(np.asfortranarray(X))
    yield "A DataFrame, stored by column", predicting(pooled(frame), frame)
    yield "float32", predicting(pooled(X), X.astype(np.float32))
    detector = pooled(X)
    yield "`decision_function`", lambda: detector.decision_function(X)


def scaling() -> Iterator[Row]:
    shapes = [(2000, 1000), (20_000, 1000), (2000, 100), (2000, 10_000)]
    values = RNG.normal(size=20_000_000)
    arrays = [values[: np.prod(shape)].reshape(shape) for shape in shapes]
    for name, options in {
        "`RobustCUSUM`": {"max_affected": 1},
        "K = 5": {},
        '`"any"`': {"max_affected": "any"},
        "Default bounds, K = 3": {"max_affected": 3, "bounds": None},
        "Rolling bounds, K = 3": {"max_affected": 3, "bounds": RollingBounds()},
    }.items():
        works = [predicting(pooled(X, **options), X) for X in arrays]
        base, longer, narrower, wider = seconds(*works, repeats=2)
        ratios = longer / base, base / narrower, wider / base
        yield [name, *(f"{one:.1f}" for one in ratios), rate(values.size, wider)]


def calibration() -> Iterator[Row]:
    X = RNG.normal(size=(1_000_000, 100))
    for threshold in ("calibrated", "bound"):
        predict = predicting(pooled(X, threshold=threshold), X)
        cost = ratio(lambda: pooled(X, threshold="calibrated"), predict, 2)
        yield [f'`threshold="{threshold}"`', f"{cost:.0f} million"]


def main(*parts: str) -> None:
    X = RNG.normal(size=(20_000, 1000))
    if "headline" in parts:
        rows = chain(in_batches(X), row_by_row(RNG.normal(size=(3500, 100))), upkeep())
        table("Headline cases", ["Case", "Result", "Million values a second"], rows)
    if "harder" in parts:
        base = predicting(pooled(X), X)
        rows = ([name, f"{ratio(work, base, 2):.1f}"] for name, work in harder_cases(X))
        table("Harder cases", ["Case", "× the K = 5 case"], rows)
    if "scaling" in parts:
        header = [
            "Mode",
            "2,000 → 20,000 rows",
            "100 → 1,000 streams",
            "1,000 → 10,000",
            "Million values a second, at 10,000",
        ]
        table("Ten times the data", header, scaling())
    if "calibration" in parts:
        header = ["Beside `predict` with", "Rows that take as long"]
        table("Calibrating 100 streams, K = 5", header, calibration())


if __name__ == "__main__":
    # Among so many streams, some baselines look odd by chance.
    warnings.simplefilter("ignore", BaselineWarning)
    main(*sys.argv[1:] or ["headline", "harder", "scaling", "calibration"])
