"""Learned bounds as docs/method.md states them: one stream, one row at a time.

It is given the robust fit, and learns the rest by its own replay of the baseline. It
shares no code or constant with the package. It knows Gaussian streams, and positive
ones with a log link. It also has the small guards that the docs leave to the code.

Its numbers are Python's, on which arithmetic is much quicker than on numpy's scalars.
"""

import functools
import math
import statistics
from typing import NamedTuple

import numpy as np
from naive_filters import (
    NOISE,
    RUNS,
    Means,
    Peaks,
    Spread,
    agreed,
    beyond,
    deviate,
    jumps,
    runs,
)
from naive_level import Level
from scipy import ndimage, optimize

SIGNS = 1, -1
_NODES, _AREAS = np.polynomial.legendre.leggauss(12)


class Options(NamedTuple):
    spacing: float  # S
    memory: float = math.inf
    window: float | None = None
    confidence: float = 0.95
    min_shift: float = 1.0
    tolerance: float | str = 0


class Fit(NamedTuple):
    """The robust fit of one stream."""

    season: np.ndarray  # the mean by phase
    variance: list  # a, b and c: at the mean m it is a + b m + c m²
    dispersion: float  # that variance, over the family's own
    is_count: bool
    aside: np.ndarray  # by row, whether it was set aside
    winsorised: np.ndarray  # by row, the value that was fitted
    left_out: np.ndarray  # by row, the season less that fitted without its cycle


def between(value, low, high):
    return max(low, min(value, high))


def clipped(value, size):
    return between(value, -size, size)


class Terms(NamedTuple):
    """The CUSUM's terms on one side. Lengths are in units of ``sd``."""

    sd: float = 1.0  # of the residuals
    error: float = 0.0  # e
    wander: float = 0.0  # m - e
    weight: float = 0.0
    cap: float = 0.0  # a share of an alarm


class Filters(NamedTuple):
    """What one row shows."""

    raw: dict  # by filter, for its spread
    excess: dict  # the same less tolerance, for its peaks
    band: list  # the tolerance, by side
    entering: float  # the value as the runs take it


# The tests ask about each row several times, until it is taken.
until_taken = functools.cache


class Stream:
    """Scores values, and learns from them. The baseline's last row has the time 0."""

    def __init__(self, options, fit, clips=None):
        self.options, self.fit, self.season = options, fit, fit.season.tolist()
        self.is_positive = fit.variance[0] == 0
        self.is_rolling = options.memory < math.inf
        self.level = Level(options.memory, self.is_positive, fit.is_count)
        self.running, self.last_two, self.last_usual = 0, [0, 0], [0, 0]
        self.empty_filters()
        self.peaks = {(k, sign): Peaks() for k in [*NOISE, "running"] for sign in SIGNS}
        self.spreads = {k: Spread() for k in [*NOISE, "running", "level", 1, 2]}
        first = dict.fromkeys([*NOISE, "near", "lone", "level"], 4.5)
        self.clips = clips or first | {"running": math.inf}
        self.limits, self.most_weight = {}, dict.fromkeys(SIGNS, 1.0)
        self.terms = self.next_terms = dict.fromkeys(SIGNS, Terms())
        self.time = self.n = self.n_in_block = 0

    def empty_filters(self):
        self.means, self.in_runs = Means(), [0.0] * 24

    # What is expected, and what a value shows.

    def variance(self, mean):
        a, b, c = self.fit.variance
        return a + b * mean + c * mean**2

    def law(self, time, phase):
        """Return the mean, the fit's standard deviation, and the skewness."""
        season, level = self.season[phase], self.level.at(time)
        mean = season * math.exp(level) if self.is_positive else season + level
        sd, (_, b, c) = math.sqrt(self.variance(mean)), self.fit.variance
        return mean, sd, (b + 2 * c * mean) / sd

    def tolerance(self, mean):
        given = self.options.tolerance
        return float(given[:-1]) / 100 * abs(mean) if isinstance(given, str) else given

    @until_taken
    def filters(self, x, phase):
        """Return the `Filters` of the next row."""
        mean, sd, skew = self.law(self.time + 1, phase)
        u, tolerance = (x - mean) / sd, self.tolerance(mean) / sd
        band = [abs(deviate(sign * tolerance, skew)) for sign in SIGNS]
        raw = jumps(u, self.means.meeting(u, self.clips["near"]), skew)
        excess = {k: beyond(jump, sum(band), sum(band)) for k, jump in raw.items()}
        excess["value"] = beyond(raw["value"], *band)
        half_count = self.fit.is_count / 2 / sd
        entering = beyond(excess["value"], half_count, half_count)
        medians = runs([*self.in_runs, entering])
        return Filters(raw | medians, excess | medians, band, entering)

    def shares(self, x, phase, sign):
        """Return each filter of the next row, as a share of its limit on one side."""
        _, excess, _, value = self.filters(x, phase)
        short = agreed(value, excess["short"])
        excess = excess | {"short": short, "long": agreed(short, excess["long"])}
        return {k: sign * one / self.limits[k, sign] for k, one in excess.items()}

    @until_taken
    def least_favourable(self, phase, sign, doubt=1):
        """Return ``pre`` and ``post`` for the next row."""
        terms, (mean, sd, skew) = self.terms[sign], self.law(self.time + 1, phase)
        room = mean if self.is_positive and sign < 0 else math.inf

        def sd_at(distance):
            return terms.sd * math.sqrt(self.variance(mean + sign * distance))

        pre = min(doubt * terms.error * sd_at(0), room / 2)
        for _ in range(2):
            pre = min(doubt * terms.error * sd_at(pre), 0.75 * room)
        wander = terms.wander * terms.sd
        pre += sd * wander * (1 + max(sign * skew, 0) * wander / 6)
        pre = min(min(pre, 0.75 * room) + self.tolerance(mean), 0.999 * room)
        post = pre + min(self.options.min_shift * sd_at(pre), 0.75 * (room - pre))
        return mean + sign * pre, mean + sign * post

    def log_ratio(self, x, phase, sign):
        """Return the integral of (x - m) / variance(m), from ``pre`` to ``post``."""
        pre, post = self.least_favourable(phase, sign, self.level.doubt(self.time + 1))
        m = (pre + post) / 2 + (post - pre) / 2 * _NODES
        integral = (post - pre) / 2 * _AREAS @ ((x - m) / self.variance(m))
        return float(integral) / self.terms[sign].sd ** 2

    def score(self, x, phase, sign):
        """Return the next row's evidence, and the statistic of its furthest filter."""
        if math.isnan(x):
            return 0.0, 0.0
        terms, bound = self.terms[sign], math.log(self.options.spacing)
        evidence = min(terms.weight * self.log_ratio(x, phase, sign), terms.cap * bound)
        return evidence, bound * max(*self.shares(x, phase, sign).values(), 0) ** 2

    # Learning.

    def take(self, x, phase, is_marked=False, is_baseline=False, moves_level=True):
        learns = is_baseline or self.is_rolling
        if not (is_marked or math.isnan(x)):
            mean, sd, skew = self.law(self.time + 1, phase)
            u, (raw, excess, band, entering) = (x - mean) / sd, self.filters(x, phase)
            if learns:
                self.note(u, skew, raw, excess, band)
            self.in_runs = [*self.in_runs[1:], entering]
            self.means = self.means.meeting(u, self.clips["near"]).after(u)
            if self.is_rolling and moves_level:
                self.level.add(self.time + 1, x, self.season[phase])
            if self.is_rolling and not is_baseline and len(self.season) > 1:
                self.move_season(phase, u, mean, sd, skew)
        self.time += 1
        if self.time % self.level.block == 0:
            if moves_level:
                self.move_level(phase)
            if self.n_in_block:
                self.end_block(is_baseline)
        self.filters.cache_clear()
        self.least_favourable.cache_clear()

    def note(self, u, skew, raw, excess, band):
        """Add a row to the peaks and, if it is a usual one, to the spreads."""
        clips, lone = self.clips, self.clips["lone"] + skew
        cleaned = min(max(u, min(self.last_two) - lone), max(self.last_two) + lone)
        self.last_two = [self.last_two[1], u]
        self.running += (cleaned - self.running) / self.options.window
        excess["running"] = running = beyond(deviate(self.running, skew), *band)
        for (name, sign), peaks in self.peaks.items():
            peaks.in_block = max(peaks.in_block, sign * excess[name])
        self.n_in_block += 1
        is_tolerated = excess["value"] == 0 and abs(raw["value"]) > clips["near"]
        if not is_tolerated and abs(running) <= clips["running"]:
            for name, value in (raw | {"running": running}).items():
                self.spreads[name].add(value, clips[name])
            cleaned = clipped(cleaned, clips["level"])
            self.spreads["level"].add(cleaned)
            for lag in (1, 2):
                self.spreads[lag].add(cleaned - self.last_usual[-lag])
            self.last_usual = [self.last_usual[-1], cleaned]

    def move_season(self, phase, u, mean, sd, skew):
        now, gain = self.terms[1].sd, min(len(self.season) / self.options.memory, 1)
        move = gain / 7.5 * clipped(u, 3 * now * (1 + skew)) * sd
        if self.is_positive:
            share = move / max(mean, (sd * now) ** 2 / mean)
            self.season[phase] *= math.exp(clipped(share, 1))
        else:
            self.season[phase] += move

    def move_level(self, phase):
        old, old_sd, _ = self.law(self.time, phase)
        self.level.end_block()
        new, new_sd, _ = self.law(self.time, phase)
        fast, slow = ((old + u * old_sd - new) / new_sd for u in self.means[:2])
        self.means = Means(fast, slow, self.means.count)

    def end_block(self, is_baseline):
        count, self.n_in_block = self.n_in_block, 0
        rate = count * math.log(2) / (7.5 * max(self.options.memory, 400))
        longest = min(128, self.n / 6) if is_baseline else 128
        self.n = self.n * (1 - rate) + count
        for spread in self.spreads.values():
            spread.fade(1 - rate)
        for peaks in self.peaks.values():
            peaks.end_block(count, longest, 1 - rate / 5, is_baseline)
        if not is_baseline:
            self.set_limits()
            if self.time % (4 * self.level.block) == 0:
                self.terms, self.next_terms = self.next_terms, self.new_terms()

    # Limits and terms, from the peaks and spreads.

    def peak(self, name, *signs, rank=3):
        return max(self.peaks[name, sign].of_rank(rank) for sign in signs or SIGNS)

    def sd(self, name):
        spread = self.spreads[name]
        found = math.sqrt(spread.squares / max(spread.count, 1))
        of_a_row = self.next_terms[1].sd if name in RUNS else self.fit.is_count
        return max(found, of_a_row * NOISE[name])

    def rarity(self):
        """Return p and √(2 log S)."""
        p = math.sqrt(2 * max(math.log(self.n / 3) - 1.5, 1))
        return p, math.sqrt(2 * math.log(self.options.spacing))

    def rank_and_stretch(self, c=1, most=math.inf):
        """Return r and k."""
        n_alarms = max(self.n, 12) / self.options.spacing
        r = min(max(math.floor(n_alarms / max(c, 1) ** 3), 3), 16)
        return r, max(min(c * math.cbrt(r / n_alarms), most), 1 + 1 / r)

    def is_heavy(self, name):
        spread, sd = self.spreads[name], self.sd(name)
        by_size = math.sqrt(math.pi / 2) * spread.sizes / max(spread.count, 1)
        geary = sd / max(by_size, self.fit.is_count * NOISE[name])
        return geary > 1.04 or self.is_peaked(name)

    def is_peaked(self, name):
        return self.peak(name) > 1.5 * self.rarity()[0] * self.sd(name)

    def set_limits(self):
        normal, min_shift = self.rarity()[1], self.options.min_shift
        is_heavy = self.is_heavy("value") or self.is_heavy("sudden")
        for name in NOISE:
            sd, c, most = self.sd(name), 1, math.inf
            if is_heavy and not self.is_rolling:
                c = 1.7
            elif self.is_rolling and name not in RUNS:
                c = 0.8
            if not is_heavy:
                most = 0 if self.fit.is_count and name not in RUNS else 5
            floors = [sd * normal, sd * min_shift]
            if name in RUNS:
                floors[1] = self.next_terms[1].sd * min_shift / 2
                if not (self.is_peaked("value") or self.is_peaked("sudden")):
                    most = 5
                if not self.is_rolling:
                    floors[0] *= 1 + 2 * math.sqrt(
                        RUNS[name] / self.spreads[name].count
                    )
            rank, stretch = self.rank_and_stretch(c, most)
            for sign in SIGNS:
                stretched = self.peak(name, sign, rank=rank) * stretch
                self.limits[name, sign] = max(stretched, *floors)
            self.clips[name] = max(4.5 * sd, self.peak(name))
        self.clips["near"] = self.sd("sudden") * normal

    def new_terms(self):
        options, spreads, (p, normal) = self.options, self.spreads, self.rarity()
        n, squares = max(spreads["level"].count, 2), spreads["level"].squares
        sd = max(math.sqrt(squares / (n - 1)), self.fit.is_count)
        r1, r2 = ((squares - spreads[lag].squares / 2) / (n * sd**2) for lag in (1, 2))
        rho = between(r1 * (1 + 2 * math.sqrt((1 - r1**2) / n)), 0, 0.99)
        partial = between((r2 - r1**2) / max(1 - r1**2, 0.01), 0, 0.9)
        w1 = 1.2 * (1 - rho) / (1 + rho)
        w = min(w1 * (1 - partial) / (1 + partial), 1)
        z = statistics.NormalDist().inv_cdf((1 + options.confidence) / 2)
        e = z / math.sqrt(w * min(n, 2 * options.memory))
        v = 1 / math.sqrt((2 * options.window - 1) * between(w1, 0.2, 1))
        by_spread = (math.sqrt(spreads["running"].squares / n) / sd - v) * normal
        self.clips["running"] = max(3 * v * sd, 4 / 3 * self.peak("running"))
        self.clips["lone"] = 4.5 * sd
        self.clips["level"] = max(4.5 * sd, self.peak("running"))

        def of_side(sign):
            rank, stretch = self.rank_and_stretch()
            by_peak = (self.peak("running", sign, rank=rank) / sd - v * p) * stretch
            bursts = max(self.peak("step", sign) / (self.sd("step") * p), 1)
            weight = min(w * (1 + e), self.most_weight[sign])
            cap = max(0.35 / bursts**2, 1 / 16)
            return Terms(sd, e, max(by_spread, by_peak, 0), weight, cap)

        return {sign: of_side(sign) for sign in SIGNS}


def rows(*columns):
    return zip(*(column.tolist() for column in columns), strict=True)


def replay(options, fit, x, phases, marked, clips=None):
    """Return a stream that has taken the baseline, and the means that it expected."""
    stream, n_first = Stream(options, fit, clips), min(options.memory, len(x))
    if stream.is_rolling:
        for i, time in enumerate(range(1 - len(x), 1 - len(x) + n_first)):
            if not math.isnan(x[i]):
                stream.level.add(time, x[i], fit.season[phases[i]])
            if time % stream.level.block == 0:
                stream.level.end_block()
        stream.level.fill()
    stream.time, means = -len(x), []
    for i, (value, phase, is_marked) in enumerate(rows(x, phases, marked)):
        means.append(stream.law(stream.time + 1, phase)[0])
        stream.take(value, phase, is_marked, is_baseline=True, moves_level=i >= n_first)
    for peaks in stream.peaks.values():
        peaks.end_block(0, -1, 1, True)
    stream.terms = stream.next_terms = stream.new_terms()
    stream.set_limits()
    return stream, np.array(means)


def most_weight(stream, phases, sign):
    """Return the largest weight at which exp(evidence) averages 1 in the baseline."""
    plain = Stream(stream.options, stream.fit)
    plain.terms, baseline = stream.terms, rows(stream.fit.winsorised, phases)
    z = np.nan_to_num([plain.log_ratio(*row, sign) for row in baseline])

    def excess(weight):
        return np.exp(weight * z).mean() - 1

    return 1.0 if excess(1) <= 0 else optimize.brentq(excess, 1e-3, 1)


def learn(options, robust_fit, x, phases):
    """Return a `Stream` that has learned a baseline. ``robust_fit(x)`` is a `Fit`."""
    asked = options

    def designed_for(shift):
        window = asked.window or max(min(16 / shift**2, len(x) / 12), 16)
        return asked._replace(min_shift=shift, window=window)

    options = designed_for(asked.min_shift)
    fit, marked = robust_fit(x), np.zeros(len(x), bool)
    if options.memory < math.inf:
        stream, path = replay(options, fit, x, phases, marked)
        mean = fit.season[phases]
        if any(abs(path - mean) > np.sqrt(stream.variance(mean)) / 2):
            fit = robust_fit(x * mean / path if stream.is_positive else x - path + mean)
    elif len(x) < 768:
        marked = ndimage.binary_opening(fit.aside, np.ones(8))
    baseline = fit, x + fit.left_out, phases, marked
    first, _ = replay(options, *baseline)
    worth = min(first.n, options.memory / 2) * first.terms[1].weight
    best = min(math.sqrt(2 * math.log(options.spacing) / max(worth, 1)), 1)
    options = designed_for(max(asked.min_shift, best))
    stream, _ = replay(options, *baseline, clips=first.clips)
    if stream.is_positive:
        stream.most_weight = {sign: most_weight(stream, phases, sign) for sign in SIGNS}
        stream.terms = stream.next_terms = stream.new_terms()
    if not stream.is_rolling:
        stream.empty_filters()
    return stream
