"""Learned bounds as docs/method.md states them: one stream, one row at a time.

It is given the robust fit, and learns the rest by its own replay of the baseline. It
shares no code or constant with the package. It knows Gaussian streams, and positive
ones with a log link.
"""

import math
from typing import NamedTuple

import numpy as np
from naive_filters import NOISE, Means, Peaks, Spread, beyond, deviate, jumps
from naive_level import Level
from scipy import ndimage, optimize, stats

SIGNS = 1, -1
_NODES, _AREAS = np.polynomial.legendre.leggauss(12)


class Options(NamedTuple):
    spacing: float  # S
    memory: float = math.inf
    window: int = 16
    confidence: float = 0.95
    min_shift: float = 1.0
    tolerance: float | str = 0


class Fit(NamedTuple):
    """The robust fit of one stream."""

    season: np.ndarray  # the mean by phase
    variance: np.ndarray  # a, b and c: at the mean m it is a + b m + c m²
    dispersion: float  # that variance, over the family's own
    is_count: bool
    aside: np.ndarray  # by row, whether it was set aside
    winsorised: np.ndarray  # by row, the value that was fitted
    left_out: np.ndarray  # by row, the season less that fitted without its cycle


def clipped(value, size):
    return max(-size, min(value, size))


class Terms(NamedTuple):
    """The CUSUM's terms on one side. Lengths are in units of ``sd``."""

    sd: float = 1.0  # of the residuals
    error: float = 0.0  # e
    wander: float = 0.0  # m - e
    weight: float = 0.0
    cap: float = 0.0  # a share of an alarm


class Stream:
    """Scores values, and learns from them. The baseline's last row has the time 0."""

    def __init__(self, options, fit, clips=None):
        self.options, self.fit, self.season = options, fit, fit.season.copy()
        self.is_positive = fit.variance[0] == 0
        self.is_rolling = options.memory < math.inf
        self.level = Level(options.memory, self.is_positive, fit.is_count)
        self.means, self.running, self.last_two, self.last_usual = Means(), 0, [0, 0], 0
        self.peaks = {(k, sign): Peaks() for k in [*NOISE, "running"] for sign in SIGNS}
        self.spreads = {k: Spread() for k in [*NOISE, "running", "level", "neighbours"]}
        first = dict.fromkeys([*NOISE, "near", "lone", "level"], 4.5)
        self.clips = clips or first | {"running": math.inf}
        self.limits, self.most_weight = {}, dict.fromkeys(SIGNS, 1.0)
        self.terms = self.next_terms = dict.fromkeys(SIGNS, Terms())
        self.time = self.n = self.n_in_block = 0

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

    def filters(self, x, phase):
        """Return the jumps of the next row, the same less tolerance, and its band."""
        mean, sd, skew = self.law(self.time + 1, phase)
        u, tolerance = (x - mean) / sd, self.tolerance(mean) / sd
        band = [abs(deviate(sign * tolerance, skew)) for sign in SIGNS]
        raw = jumps(u, self.means.meeting(u, self.clips["near"]), skew)
        excess = {k: beyond(jump, sum(band), sum(band)) for k, jump in raw.items()}
        return raw, excess | {"value": beyond(raw["value"], *band)}, band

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
        return integral / self.terms[sign].sd ** 2

    def score(self, x, phase, sign):
        """Return the next row's evidence, and the statistic of its largest jump."""
        if math.isnan(x):
            return 0.0, 0.0
        terms, bound = self.terms[sign], math.log(self.options.spacing)
        evidence = min(terms.weight * self.log_ratio(x, phase, sign), terms.cap * bound)
        excess = self.filters(x, phase)[1]
        share = max(sign * jump / self.limits[k, sign] for k, jump in excess.items())
        return evidence, bound * max(share, 0) ** 2

    # Learning.

    def take(self, x, phase, is_marked=False, is_baseline=False, moves_level=True):
        learns = is_baseline or self.is_rolling
        if not (is_marked or math.isnan(x)):
            mean, sd, skew = self.law(self.time + 1, phase)
            u = (x - mean) / sd
            if learns:
                self.note(u, skew, *self.filters(x, phase))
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

    def note(self, u, skew, raw, excess, band):
        """Add a row to the peaks and, if it is a usual one, to the spreads."""
        clips, lone = self.clips, self.clips["lone"] * (1 + skew)
        cleaned = min(max(u, min(self.last_two) - lone), max(self.last_two) + lone)
        self.last_two = [self.last_two[1], u]
        self.running += (cleaned - self.running) / self.options.window
        excess["running"] = running = beyond(deviate(self.running, skew), *band)
        for (name, sign), peaks in self.peaks.items():
            peaks.in_block = max(peaks.in_block, sign * excess[name])
        self.n_in_block += 1
        self.spreads["running"].add(running, clips["running"])
        is_tolerated = excess["value"] == 0 and abs(raw["value"]) > clips["near"]
        if not is_tolerated and abs(running) <= clips["running"]:
            for name, jump in raw.items():
                self.spreads[name].add(jump, clips[name])
            cleaned = clipped(cleaned, clips["level"])
            self.spreads["level"].add(cleaned)
            self.spreads["neighbours"].add(cleaned - self.last_usual)
            self.last_usual = cleaned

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

    def peak(self, name, *signs):
        return max(self.peaks[name, sign].highest[2] for sign in signs or SIGNS)

    def sd(self, name):
        spread = self.spreads[name]
        found = math.sqrt(spread.squares / max(spread.count, 1))
        return max(found, self.fit.is_count * NOISE[name])

    def rarity(self):
        """Return p, √(2 log S) and ∛(3S / n)."""
        spacing, third = self.options.spacing, max(self.n / 3, 4)
        p = math.sqrt(2 * max(math.log(third) - 1.5, 1))
        return p, math.sqrt(2 * math.log(spacing)), np.cbrt(spacing / third)

    def is_heavy(self, name):
        spread, sd = self.spreads[name], self.sd(name)
        by_size = math.sqrt(math.pi / 2) * spread.sizes / max(spread.count, 1)
        geary = sd / max(by_size, self.fit.is_count * NOISE[name])
        return geary > 1.04 or self.peak(name) > 1.5 * self.rarity()[0] * sd

    def set_limits(self):
        _, normal, root = self.rarity()
        is_heavy = self.is_heavy("value") or self.is_heavy("sudden")
        stretch = root * (0.8 if self.is_rolling else 1.7 if is_heavy else 1)
        if not is_heavy:
            stretch = 0 if self.fit.is_count else min(stretch, 5)
        for name in NOISE:
            least = self.sd(name) * max(normal, self.options.min_shift)
            for sign in SIGNS:
                stretched = self.peak(name, sign) * max(stretch, 1.35)
                self.limits[name, sign] = max(stretched, least)
            self.clips[name] = max(4.5 * self.sd(name), self.peak(name))
        self.clips["near"] = self.sd("sudden") * normal

    def new_terms(self):
        options, spreads, (p, normal, root) = self.options, self.spreads, self.rarity()
        n, squares = max(spreads["level"].count, 2), spreads["level"].squares
        sd = max(math.sqrt(squares / (n - 1)), self.fit.is_count)
        rho = max(squares - spreads["neighbours"].squares / 2, 0) / (n * sd**2)
        rho = min(rho * (1 + 2 / math.sqrt(n)), 0.99)
        w0 = min(1.2 * (1 - rho) / (1 + rho), 1)
        z = stats.norm.isf((1 - options.confidence) / 2)
        e = z / math.sqrt(w0 * min(n, 2 * options.memory))
        v = 1 / math.sqrt((2 * options.window - 1) * max(w0, 0.2))
        by_spread = (math.sqrt(spreads["running"].squares / self.n) / sd - v) * normal
        self.clips["running"] = max(4.5 * v * sd, 1.35 * self.peak("running"))
        self.clips["lone"] = 4.5 * sd
        self.clips["level"] = max(4.5 * sd, self.peak("running"))

        def of_side(sign):
            by_peak = (self.peak("running", sign) / sd - v * p) * max(root, 1.35)
            bursts = max(self.peak("step", sign) / (self.sd("step") * p), 1)
            weight = min(w0 * (1 + e), self.most_weight[sign])
            cap = max(0.35 / bursts**2, 1 / 16)
            return Terms(sd, e, max(by_spread, by_peak, 0), weight, cap)

        return {sign: of_side(sign) for sign in SIGNS}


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
    for i, row in enumerate(zip(x, phases, marked, strict=True)):
        means.append(stream.law(stream.time + 1, phases[i])[0])
        stream.take(*row, is_baseline=True, moves_level=i >= n_first)
    for peaks in stream.peaks.values():
        peaks.end_block(0, -1, 1, True)
    stream.set_limits()
    stream.terms = stream.next_terms = stream.new_terms()
    return stream, np.array(means)


def most_weight(stream, phases, sign):
    """Return the largest weight at which exp(evidence) averages 1 in the baseline."""
    plain = Stream(stream.options, stream.fit)
    plain.terms, rows = stream.terms, zip(stream.fit.winsorised, phases, strict=True)
    z = np.nan_to_num([plain.log_ratio(*row, sign) for row in rows])

    def excess(weight):
        return np.exp(weight * z).mean() - 1

    return 1.0 if excess(1) <= 0 else optimize.brentq(excess, 1e-3, 1)


def learn(options, robust_fit, x, phases):
    """Return a `Stream` that has learned a baseline. ``robust_fit(x)`` is a `Fit`."""
    fit, marked = robust_fit(x), np.zeros(len(x), bool)
    if options.memory < math.inf:
        stream, path = replay(options, fit, x, phases, marked)
        mean = fit.season[phases]
        if any(abs(path - mean) > np.sqrt(stream.variance(mean)) / 2):
            fit = robust_fit(x * mean / path if stream.is_positive else x - path + mean)
    elif len(x) < 768:
        marked = ndimage.binary_opening(fit.aside, np.ones(8))
    baseline = options, fit, x + fit.left_out, phases, marked
    stream, _ = replay(*baseline, clips=replay(*baseline)[0].clips)
    if stream.is_positive:
        stream.most_weight = {sign: most_weight(stream, phases, sign) for sign in SIGNS}
        stream.terms = stream.next_terms = stream.new_terms()
    if not stream.is_rolling:
        stream.means = Means()
    return stream
