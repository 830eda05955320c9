"""Speed through the public methods, as ratios within one run, in CPU time.

Usage: python benchmarks/speed.py (benchmarks/run installs the peers first)
"""

import time
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pandas as pd
from peers import gridcp_detector
from report import table
from river.drift import ADWIN

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM

RNG = np.random.default_rng(0)
UNIT = KnownBounds(0, 1)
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


def feeding(X: object, rows: list) -> Work:
    def work() -> None:
        feed = pooled(X).partial_fit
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
    wide = X.reshape(2000, 10_000)
    for name, detector, data in [
        ("`RobustCUSUM`, 20,000 × 1,000", RobustCUSUM(bounds=UNIT).fit(X[:1]), X),
        ("`MultiStreamCUSUM`, K = 5, the same", pooled(X), X),
        ("K = 10, 2,000 × 10,000", pooled(wide, max_affected=10), wide),
    ]:
        yield [name, f"{ratio(predicting(detector, data), X.sum, 15):.1f} × `X.sum()`"]
    rate = ratio(gridcp(X), predicting(pooled(X), X), 2)
    yield ["K = 5, 20,000 × 1,000", f"{rate:.0f} × the rate of gridcp"]
    x = X.ravel()[:10_000_000]
    ours = predicting(RobustCUSUM(bounds=UNIT).fit(x[:1]), x)
    rate = 10 * ratio(adwin(x[:1_000_000].tolist()), ours)
    yield ["One stream, 10 million rows", f"{rate:.0f} × the rate of river's ADWIN"]
    ours = predicting(RobustCUSUM().fit(x[:1000]), x)
    rate = 10 * ratio(adwin(x[:1_000_000].tolist()), ours)
    yield ["The same, default bounds in both directions", f"{rate:.0f} × ADWIN's"]


def row_by_row(X: np.ndarray) -> Iterator[Row]:
    frame = pd.DataFrame(X).add_prefix("s")
    dated = frame.set_axis(pd.date_range("2025", periods=len(X), freq="min"))
    for name, data, rows in [
        ("an array row", X, list(X)),
        ("a DataFrame row", frame, [frame[i : i + 1] for i in range(len(X))]),
        ("a dated DataFrame row", dated, [dated[i : i + 1] for i in range(len(X))]),
    ]:
        ours = feeding(data, rows)
        cost = ratio(ours, gridcp(X))
        yield [
            f"`partial_fit`, 100 streams, K = 5, {name}",
            f"{cost:.2f} × gridcp's time",
        ]


def harder_cases(X: np.ndarray) -> Iterator[tuple[str, Work]]:
    seasonal = pooled(X, bounds=None, period=24)
    yield "Default bounds, both directions, `period=24`", predicting(seasonal, X)
    yield "`fit`, the same detector, on all of `X`", lambda: seasonal.fit(X)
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
    shapes = [(10_000, 1000), (100_000, 1000), (10_000, 100), (10_000, 10_000)]
    values = RNG.normal(size=100_000_000)
    arrays = [values[: np.prod(shape)].reshape(shape) for shape in shapes]
    for kind, options in [(RobustCUSUM, {}), (MultiStreamCUSUM, {"max_affected": 5})]:
        works = [predicting(kind(bounds=UNIT, **options).fit(X[:1]), X) for X in arrays]
        base, longer, narrower, wider = seconds(*works, repeats=11)
        ratios = longer / base, base / narrower, wider / base
        yield [f"`{kind.__name__}`", *(f"{one:.1f}" for one in ratios)]


def calibration() -> Iterator[Row]:
    X = RNG.normal(size=(1_000_000, 100))
    for threshold in ("calibrated", "bound"):
        predict = predicting(pooled(X, threshold=threshold), X)
        cost = ratio(lambda: pooled(X, threshold="calibrated"), predict, 2)
        yield [f'`threshold="{threshold}"`', f"{cost:.0f} million"]


def main() -> None:
    X = RNG.normal(size=(20_000, 1000))
    rows = chain(in_batches(X), row_by_row(RNG.normal(size=(5000, 100))))
    table("Headline cases", ["Case", "Result"], rows)
    base = predicting(pooled(X), X)
    rows = ([name, f"{ratio(work, base, 5):.1f}"] for name, work in harder_cases(X))
    table("Harder cases", ["Case", "× the K = 5 case"], rows)
    header = [
        "Detector",
        "10,000 → 100,000 rows",
        "100 → 1,000 streams",
        "1,000 → 10,000",
    ]
    table("Ten times the data", header, scaling())
    header = ["Beside `predict` with", "Rows that take as long"]
    table("Calibrating 100 streams, K = 5", header, calibration())


if __name__ == "__main__":
    main()
