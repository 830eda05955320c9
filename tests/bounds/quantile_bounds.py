"""A kind of bounds that the package lacks, written as one of its modules would be."""

import numpy as np

from skqcd._baseline.baseline import Baseline
from skqcd._validation import check_number
from skqcd.bounds._laws import Laws
from skqcd.bounds._scorer import Bounds, Fitted, Spec
from skqcd.bounds._stated import StatedScorer


class QuantileBounds(Bounds):
    """Gaussian laws at two quantiles of the baseline, mirrored for a fall."""

    def __init__(self, pre: float = 0.7, post: float = 0.95) -> None:
        self.pre = pre
        self.post = post

    def _check(self) -> None:
        check_number("QuantileBounds' pre", self.pre, above=0.5, below=1)
        check_number("QuantileBounds' post", self.post, above=self.pre, below=1)

    def _fit(self, spec: Spec, baseline: Baseline) -> Fitted:
        x, signs = baseline.rows.x, np.array(spec.signs)
        pre, post = (
            np.nanquantile(x, 0.5 + signs * (share - 0.5), axis=0).reshape(1, 1, -1)
            for share in (self.pre, self.post)
        )
        laws = Laws(
            spec.family,
            pre.repeat(baseline.n_phases, axis=0),
            post.repeat(baseline.n_phases, axis=0),
            scale=np.tile(np.nanstd(x, axis=0), (1, 1, len(signs))),
            weight=spec.is_asked[(signs < 0).astype(int)].ravel().astype(float),
            sign=signs.repeat(x.shape[1]),
            level=np.tile(np.nanmedian(x, axis=0), (baseline.n_phases, 1)),
        )
        return Fitted(StatedScorer.checked(laws))
