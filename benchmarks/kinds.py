"""Kinds of quiet data, each with the detector that a user would pick for it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

Rng = np.random.Generator


class Kind(NamedTuple):
    #: ``draw(rng, n, shift)``: n rows, raised by ``shift`` (one per row) marginal sd.
    draw: Callable[[Rng, int, np.ndarray], np.ndarray]
    options: dict[str, Any] | None = None


def added(noise: Callable[[Rng, int], np.ndarray], sd: float = 1, **rest: Any) -> Kind:
    """Real values, whose first stream takes the shift."""

    def draw(rng: Rng, n: int, shift: np.ndarray) -> np.ndarray:
        x = noise(rng, n).reshape(n, -1)
        x[:, 0] += sd * shift
        return x

    return Kind(draw, **rest)


def drawn(
    law: Callable[[Any], Any], mean: Callable[[Any], Any], **options: Any
) -> Kind:
    """One stream from ``law(mean(row))``, whose mean takes the shift."""

    def draw(rng: Rng, n: int, shift: np.ndarray) -> np.ndarray:
        level = mean(np.arange(n)) * np.ones(n)
        return law(level + shift * law(level).std()).rvs(random_state=rng)[:, None]

    return Kind(draw, options)


def ar(rng: Rng, n: int, *weights: float, streams: int = 1) -> np.ndarray:
    """A stationary autoregression with variance 1."""
    recursion = [1, *(-weight for weight in weights)]
    x = signal.lfilter([1], recursion, rng.normal(size=(n + 500, streams)), axis=0)
    response = signal.lfilter([1], recursion, signal.unit_impulse(2000))
    return x[500:] / np.linalg.norm(response)


def wave(rng: Rng, n: int, length: float) -> np.ndarray:
    return np.sin(np.arange(n) / length + rng.uniform(0, 2 * np.pi))


def overdispersed(mean: Any) -> Any:
    return stats.nbinom(3, 3 / (3 + mean))


def weekly(row: np.ndarray) -> np.ndarray:
    return np.array([24, 22, 20, 20, 18, 8, 6])[row % 7]


def yearly(row: np.ndarray) -> np.ndarray:
    return 30 + 15 * np.cos(2 * np.pi * row / 52)


def with_zeros(rng: Rng, n: int, shift: np.ndarray) -> np.ndarray:
    """Counts near 30, of which three in ten are replaced by 0."""
    counts = rng.poisson(rng.gamma(10, 3, n) + shift * 16.6 / 0.7)
    return (counts * (rng.random(n) > 0.3))[:, None]


#: The constants of the learned bounds were chosen with all of these in view.
KINDS = {
    "independent normal": added(lambda r, n: r.normal(size=n)),
    "AR(1), 0.5": added(lambda r, n: ar(r, n, 0.5)),
    "AR(1), 0.8": added(lambda r, n: ar(r, n, 0.8)),
    "Student t, 4 degrees": added(lambda r, n: r.standard_t(4, n), 2**0.5),
    "lognormal, sigma 0.5": added(
        lambda r, n: r.lognormal(0, 0.5, n), stats.lognorm(0.5).std()
    ),
    "normal + 0.5 sin(n/15)": added(
        lambda r, n: r.normal(size=n) + 0.5 * wave(r, n, 15), 1.125**0.5
    ),
    "uniform": added(lambda r, n: r.uniform(size=n), 12**-0.5),
    "Laplace": added(lambda r, n: r.laplace(size=n), 2**0.5),
    "exponential": added(lambda r, n: r.exponential(size=n)),
    "Student t, 3 degrees": added(lambda r, n: r.standard_t(3, n), 3**0.5),
    "AR(1), -0.5": added(lambda r, n: ar(r, n, -0.5)),
    "AR(1), 0.9": added(lambda r, n: ar(r, n, 0.9)),
    "AR(2), 0.4 and 0.3": added(lambda r, n: ar(r, n, 0.4, 0.3)),
    "mean of the last 5 normals": added(
        lambda r, n: np.convolve(r.normal(size=n + 4), np.full(5, 5**-0.5), "valid")
    ),
    "normal + 0.5 AR(1), 0.95": added(
        lambda r, n: ar(r, n) + 0.5 * ar(r, n, 0.95), 1.25**0.5
    ),
    "normal + season of 24": added(
        lambda r, n: r.normal(size=n) + 3 * wave(r, n, 24 / 2 / np.pi),
        options={"period": 24},
    ),
    "Poisson, mean 4": drawn(stats.poisson, lambda n: 4, family="poisson"),
    "Poisson, mean 0.2": drawn(stats.poisson, lambda n: 0.2, family="poisson"),
    "Poisson, weekly": drawn(stats.poisson, weekly, family="poisson", period=7),
    "Poisson, 52 weeks": drawn(stats.poisson, yearly, family="poisson", period=52),
    "overdispersed, as Poisson": drawn(overdispersed, lambda n: 10, family="poisson"),
    "overdispersed": drawn(overdispersed, lambda n: 10, family="negative_binomial"),
    "overdispersed, weekly": drawn(
        overdispersed, weekly, family="negative_binomial", period=7
    ),
    "Bernoulli, 0.1": drawn(stats.bernoulli, lambda n: 0.1, family="bernoulli"),
    "gamma, shape 2": drawn(
        lambda mean: stats.gamma(2, scale=mean / 2), lambda n: 1, family="gamma"
    ),
    "20 streams, correlated 0.5": added(
        lambda r, n: ar(r, n) + ar(r, n, streams=20), 2**0.5
    ),
    "20 streams, AR(1), 0.5": added(lambda r, n: ar(r, n, 0.5, streams=20)),
    "20 streams, Student t, 4 degrees": added(
        lambda r, n: r.standard_t(4, (n, 20)), 2**0.5
    ),
    "excess zeros": Kind(with_zeros, {"family": "negative_binomial"}),
    "few distinct values": added(lambda r, n: r.normal(0, 0.3, n).round(), 0.31),
    "12 streams, correlated 0.9, pooled": added(
        lambda r, n: 3 * ar(r, n) + ar(r, n, streams=12),
        10**0.5,
        options={"max_affected": 3},
    ),
}
