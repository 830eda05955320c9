"""Test series for periodicity. Arrays here have the shape (streams, rows).

A period is tested on its harmonics, each against the spectrum beside it, which is the
noise whatever its colour. So neither drift nor autocorrelation passes for a season.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from skqcd._typing import Array, Bools, Floats, Ints

_NEIGHBOURS = 8  # frequencies on each side that estimate the noise
_CLIP = 4  # robust standard deviations
_TINY = 1e-6  # relative to a variance of about 1


def standardised(x: Floats) -> Array:
    """Return the columns of ``x`` as rows, robustly centred, scaled and clipped."""
    # Sample rows at random: a stride could keep step with the season.
    sample = (
        x if len(x) <= 96 else x[np.random.default_rng(0).choice(len(x), 96, False)]
    )
    ordered = np.sort(sample.T, axis=1)
    last = np.maximum(np.count_nonzero(ordered == ordered, axis=1) - 1, 0)
    low, middle, high = (
        ordered[np.arange(len(last)), np.rint(share * last).astype(int)]
        for share in (0.15, 0.5, 0.85)
    )
    # Of a stream that is mostly constant, all that counts is when it is not.
    scale = np.where(high > low, (high - low) / 2, 1e-30)
    with np.errstate(over="ignore"):
        z = np.subtract(x, middle)
        z /= scale
        z = z.T.astype(np.float32, order="C")
    return np.clip(z, -_CLIP, _CLIP, out=z)


def deseasonalised(x: Floats, phases: Ints) -> Array:
    """Return `standardised` streams, less their trend and means by phase, if any."""
    z = standardised(x)
    if len(phases) == 1:
        return z
    z = np.where(z == z, detrended(z), np.nan)
    z = _less_phase_means(z, phases).round(4)  # Rounding errors repeat too.
    return standardised(z.T)


def with_sum(z: Array) -> Array:
    """Add the streams' sum, in which a season too faint in each may be plain."""
    if len(z) == 1:
        return z
    return np.vstack([z, standardised(np.nansum(z, axis=0)[:, None])])


def detrended(z: Array) -> Array:
    """Return ``z`` less its linear trend, with 0 where it is missing."""
    is_missing = np.isnan(z)
    line = np.linspace(-1, 1, z.shape[1], dtype=z.dtype)
    if not is_missing.any():
        z = z - z.mean(axis=1, keepdims=True)
        z -= np.outer(np.einsum("ij,j->i", z, line) / np.square(line).sum(), line)
        return z
    seen = (~is_missing).astype(z.dtype)
    z = np.where(is_missing, 0, z)
    line = (line - (_dot(seen, line * seen) / _dot(seen, seen))[:, None]) * seen
    for shape in (seen, line):
        z -= (_dot(z, shape) / _dot(shape, shape))[:, None] * shape
    return z


def whitener(z: Array, n: int) -> Array:
    """Return the gain that whitens an AR(1) spectrum, by frequency of ``n`` rows."""
    rho = (_dot(z[:, 1:], z[:, :-1]) / _dot(z, z))[:, None]
    cosine = np.cos(2 * np.pi * fft.rfftfreq(n)).astype(z.dtype)
    return (1 - rho) ** 2 + 2 * rho * (1 - cosine)


def power(z: Array, n: int) -> Array:
    spectrum = fft.rfft(z, n)
    return spectrum.real**2 + spectrum.imag**2


def may_repeat(z: Array, alpha: float) -> Bools:
    """Screen quickly for streams with a peak in their spectrum or autocovariance."""
    n = fft.next_fast_len(z.shape[1], real=True)
    raw = power(z, n)
    white = raw * whitener(z, n)
    # Both thresholds are well below those of the full test that follows.
    autocov, cutoff = fft.irfft(white, n), -0.75 * special.ndtri(alpha) / math.sqrt(n)
    passes = autocov[:, 2 : n // 2 + 1].max(axis=1) > autocov[:, 0] * max(cutoff, 0.1)
    streams, last = np.arange(len(z))[:, None], white.shape[1] - 1
    reach = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    # A cycle that does not fit the rows evenly spills into the next frequency.
    is_peak = abs(reach) <= 1
    cutoff = _NEIGHBOURS * math.expm1(-math.log(alpha) / 2 / _NEIGHBOURS)
    for spectrum in (raw, white):
        near = 2 + spectrum[:, 2:].argmax(axis=1)[:, None] + reach
        around = white[streams, np.clip(last - abs(last - near), 1, last)]
        noise = np.sort(around[:, ~is_peak])[:, _NEIGHBOURS] * 1.2  # about its mean
        passes |= around[:, is_peak].sum(axis=1) > cutoff * noise
    return passes


def likely_periods(z: Array) -> Ints:
    """Return, for each stream, a few periods whose cycles match each other best."""
    n_rows = z.shape[1]
    n, periods = fft.next_fast_len(2 * n_rows, real=True), np.arange(n_rows // 3 + 1)
    raw, found = power(z, n), []
    for spectrum in (raw, raw * whitener(z, n)):
        autocov = fft.irfft(spectrum, n)[:, :n_rows]
        # The share of the variance that the phases' means explain, beyond chance.
        share = _sums_over_multiples(autocov, len(periods)) * periods / n_rows * 2
        share /= autocov[:, :1] + _TINY
        share -= 2 * np.sqrt(2 * periods) / n_rows
        best = 2 + share[:, 2:].argmax(axis=1)[:, None]
        is_nearly = share[:, 2:] >= 0.7 * np.take_along_axis(share, best, axis=1)
        is_part = (best % periods[2:] == 0) & is_nearly | (periods[2:] == best)
        found += [best[:, 0], 2 + is_part.argmax(axis=1)]
    return np.column_stack(found)


class Fold(NamedTuple):
    """Streams folded at one period: their totals by phase, and the noise left."""

    length: int
    totals: Array  # (streams, phases)
    counts: Array
    noise: Floats  # (streams, harmonics) the power beside each, summed
    n_beside: Ints  # (harmonics,) the frequencies in that sum
    overlap: float  # the number of harmonics that are judged against the same noise
    variance: Floats  # (streams,) about the phases' means
    white_variance: Floats  # (streams,) the same, after AR(1) whitening
    height: Floats  # (streams,) of the phase that stands out most, beyond chance

    @classmethod
    def of(cls, z: Array, seen: Bools, places: Ints, length: int) -> "Fold":
        """Fold the streams. ``places`` is each row's cycle × ``length`` + phase."""
        n_cycles = int(places.max()) // length + 1
        n = n_cycles * length
        values, weights = np.zeros((2, len(z), n), z.dtype)
        values[:, places], weights[:, places] = z, seen
        shape = len(z), n_cycles, length
        totals, counts = (a.reshape(shape).sum(axis=1) for a in (values, weights))
        means = totals / np.maximum(counts, 1)
        left = (values - np.tile(means, n_cycles)) * weights
        freedom = np.maximum(np.maximum(counts - 1, 0).sum(axis=1), 1)
        variance = _dot(left, left) / freedom

        gain = whitener(left, n)
        is_harmonic = np.arange(n // 2 + 1) % n_cycles == 0
        noise = (power(left, n) + _TINY * n) * gain
        # Fitting the means takes more from the noise where cycles are incomplete.
        lost = counts.sum(axis=1) * (1 - 1 / n_cycles) / freedom
        noise = noise[:, ~is_harmonic] * lost[:, None]
        running = np.pad(noise.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
        at = np.arange(1, length // 2 + 1) * (n_cycles - 1)
        # At the top of the spectrum, which is flat, all neighbours may lie below.
        high = np.minimum(at + _NEIGHBOURS, noise.shape[1])
        low = np.maximum(high - 2 * _NEIGHBOURS, 0)
        beside = np.maximum(running[:, high] - running[:, low], 1e-30)
        beside /= np.maximum(gain[:, is_harmonic][:, 1:], _TINY)
        if length % 2 == 0:  # The last harmonic is real, and so has a longer tail.
            beside[:, -1] *= 2

        margin = 3 * np.sqrt(variance[:, None] / np.maximum(counts, 1e-9))
        return cls(
            length,
            totals,
            counts,
            beside,
            high - low,
            2 * _NEIGHBOURS / (n_cycles - 1),
            variance,
            noise.mean(axis=1) / np.maximum(counts.sum(axis=1), 1),
            np.where(counts >= 4, abs(means) - margin, 0).max(axis=1),
        )

    def p_value(self, beyond: int = 1) -> Floats:
        """Return the p-value of the harmonics that a season of ``beyond`` rows lacks.

        The first 1, 2, 4, ... harmonics are pooled, since a smooth season has few
        and a sharp one has all.
        """
        shape = len(self.totals), -1, beyond
        totals, counts = self.totals.reshape(shape), self.counts.reshape(shape)
        # Where rows are missing, the shorter season would leak into other harmonics.
        inner = totals.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
        rest = (totals - counts * inner[:, None]).reshape(self.totals.shape)
        signal = power(rest, self.length)[:, 1:]
        surprise = self.n_beside * np.log1p(signal / self.noise)  # -log(p-value)
        harmonics = np.arange(1, surprise.shape[1] + 1)
        own = surprise[:, harmonics % (self.length // beyond) > 0]
        count = own.shape[1]
        sizes = np.unique(np.minimum(2 ** np.arange(count.bit_length() + 1), count))
        spread = 1 + np.minimum(sizes - 1, self.overlap) / (2 * _NEIGHBOURS)
        pooled = own.cumsum(axis=1)[:, sizes - 1]
        tails = special.gammaincc(sizes / spread, pooled / spread)
        # Also test each harmonic by itself, as when the season has two equal peaks.
        alone = count * np.exp(-own.max(axis=1))
        return np.minimum(tails.min(axis=1), alone) * (len(sizes) + 1)


def _less_phase_means(z: Array, phases: Ints) -> Array:
    order = np.argsort(phases, kind="stable")
    _, starts, group = np.unique(phases[order], return_index=True, return_inverse=True)
    z = z[:, order]
    totals = np.add.reduceat(np.nan_to_num(z), starts, axis=1)
    counts = np.add.reduceat(z == z, starts, axis=1, dtype=np.int32)
    return (z - (totals / np.maximum(counts, 1))[:, group])[:, np.argsort(order)]


def _sums_over_multiples(autocov: Array, count: int) -> Array:
    sums, n_rows = np.zeros((len(autocov), count)), autocov.shape[1]
    short = min(math.isqrt(n_rows) + 1, count)
    for period in range(2, short):
        sums[:, period] = autocov[:, period::period].sum(axis=1)
    for multiple in range(1, n_rows // short + 1):
        lags = autocov[:, short * multiple :: multiple][:, : count - short]
        sums[:, short : short + lags.shape[1]] += lags
    return sums


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b) + np.float32(_TINY)
