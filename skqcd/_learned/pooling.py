"""Streams that move together give less evidence than their number."""

import numpy as np

from skqcd._typing import Floats

# The correlations are taken from the latest rows and some of the streams, up to these.
_ROWS, _STREAMS = 1000, 256


def inflation(residuals: Floats, n_pooled: int) -> float:
    """How many times more a sum over ``n_pooled`` streams varies than if independent.

    Each stream is put with those most like it, beyond what chance would give.
    """
    u = np.nan_to_num(residuals[-_ROWS:])
    u /= np.maximum(np.linalg.norm(u, axis=0), 1e-300)
    n_rows, n_streams = u.shape
    some = u[:, :: -(-n_streams // _STREAMS)]
    memory = np.maximum(np.einsum("is,is->s", u[1:], u[:-1]), 0)
    own = memory[:: -(-n_streams // _STREAMS), None] * memory
    chance = np.sqrt((1 + own) / (1 - own) / n_rows * 2 * np.log(20 * n_streams))
    likeness = abs(some.T @ u)
    likeness = np.sort(np.where(likeness > chance, likeness, 0), axis=1)
    return max(float(np.quantile(likeness[:, -n_pooled:].sum(axis=1), 0.9)), 1.0)
