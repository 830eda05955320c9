"""Feed a detector as a job that is shut down between chunks would."""

import copy
import itertools
import pickle
import tempfile
from pathlib import Path

from pandas.testing import assert_frame_equal

import skqcd


def reopened(detector):
    with tempfile.TemporaryDirectory() as folder:
        skqcd.save(detector, Path(folder, "detector.skqcd"))
        return skqcd.load(Path(folder, "detector.skqcd"))


def fed(detector, X, y=None, sizes=(1, 7, 60, 2, 33)):
    """A twin that has taken ``X`` in chunks, and been saved and pickled on the way."""
    detector, begin = copy.deepcopy(detector), 0
    for k, size in enumerate(itertools.cycle(sizes)):
        if begin >= len(X):
            break
        rows, begin = slice(begin, begin + size), begin + size
        detector.partial_fit(X[rows], None if y is None else y[rows])
        if k % 10 == 2:
            detector = reopened(detector)
        elif k % 10 == 4:
            detector = pickle.loads(pickle.dumps(detector))
    return detector


def assert_chunks_equal_the_batch(fitted, X):
    batch = fitted.predict(X)
    assert len(batch)
    assert_frame_equal(fed(fitted, X).alarms_, batch)
    return batch
