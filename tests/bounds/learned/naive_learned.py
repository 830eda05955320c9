"""Learned bounds as docs/method.md states them: one stream, one row at a time.

It starts from what a baseline left, and shares no code or constant with the package.
It knows two kinds of stream: Gaussian, and positive with a log link (counts, or gamma).
"""

import math
from types import SimpleNamespace

import numpy as np

VALUE, SUDDEN, STEP, WANDER = range(4)
SIDES = {0: 1, 1: -1}
FADING = "n_values", "n_usual", "level_squares", "step_squares", "sizes", "squares"
# Each jump's weights on the latest residuals, and so its spread for independent rows.
_LAGS = np.arange(2000)
_FAST, _SLOW = (1 / n * (1 - 1 / n) ** _LAGS for n in (3, 16))
NOISE = [np.linalg.norm(weights) for weights in ([1], np.r_[1, -_FAST], _FAST - _SLOW)]


def upper_median(values):
    return np.sort(values)[len(values) // 2]


def clipped(value, size):
    return max(-size, min(value, size))


def beyond(value, above, below):
    """The part of a value that lies outside a band about 0."""
    return max(value - above, 0) + min(value + below, 0)


def deviate(u, skew):
    """The z for which u = z + skew z² / 6, on the long side."""
    if u * skew <= 0:
        return u
    return 6 * u / (3 + math.sqrt(9 + 6 * skew * u))


def fitted_line(times, means, slope):
    """The level at the last time, and the slope; ``slope`` is the one in use."""
    n, half, flat = len(means), len(means) // 2, (upper_median(means), 0.0)
    times = times - times[-1]
    rises = means[-half:] - means[:half]
    n_rises = np.count_nonzero(rises > 0)
    if half < 3 or (slope == 0 and min(n_rises, half - n_rises) > half // 6):
        return flat

    def resistant(slope):
        level = upper_median(means - slope * times)
        return upper_median(abs(means - slope * times - level)), level, slope

    new = upper_median(rises / (times[-half:] - times[:half]))
    error, level, slope = min(resistant(slope), resistant(new), key=lambda one: one[0])
    if upper_median(abs(means - flat[0])) <= 3 * 25 / n * error:
        return flat
    is_near = abs(means - slope * times - level) <= 4.5 * error
    return tuple(np.polyfit(times[is_near], means[is_near], 1)[::-1])


class Frozen:
    """Scores rows, and learns nothing."""

    def __init__(self, plan, record, season, variance):
        self.plan, self.season, self.variance = plan, season.copy(), variance
        self.s = SimpleNamespace(**{k: record[k].copy() for k in record.dtype.names})
        self.time = 0

    def level(self):
        ahead = min(self.time - self.s.anchor, 2 * self.plan.memory)
        return self.s.level + self.s.slope * ahead

    def law(self, phase):
        """The mean, standard deviation and skewness."""
        s = self.s
        if s.link == 0:
            sd = math.sqrt(s.dispersion * self.variance)
            return self.season[phase] + self.level(), sd, 0.0
        mean = self.season[phase] * math.exp(self.level())
        variance = s.b * mean + s.c * mean**2
        sd = math.sqrt(s.dispersion * variance)
        return mean, sd, sd * (s.b + 2 * s.c * mean) / variance

    def take(self, x, phase, is_marked):
        """The mean, the three jumps over their limits, and a Gaussian's evidence."""
        self.time += 1
        s, (mean, sd, skew) = self.s, self.law(phase)
        if math.isnan(x):
            return mean, np.zeros(3), np.zeros(2)
        u, tolerance = (
            (x - mean) / sd,
            (s.tolerance + s.tolerance_share * abs(mean)) / sd,
        )
        band = [sign * deviate(sign * tolerance, skew) for sign in (1, -1)]

        before, slow, n = s.fast, s.slow, min(s.n_averaged + 1, 16)
        if n == 1 or (abs(before) > s.near and abs(u) < abs(before) / 4):
            before, slow, n = u, u, 1
        fast = before + (u - before) / min(n, 3)
        step_skew = skew / (3 * NOISE[STEP] ** 2)
        jumps = [
            deviate(u, skew),
            deviate(u, skew) - deviate(before, skew),
            deviate(fast, step_skew) - deviate(slow, step_skew) if n > 3 else 0,
        ]
        excess = [beyond(jumps[0], *band)]
        excess += [beyond(jump, sum(band), sum(band)) for jump in jumps[1:]]
        scores = [one * s.per_limit[int(one < 0), k] for k, one in enumerate(excess)]
        evidence = [self.evidence(u, tolerance, side) for side in SIDES]
        if not is_marked:
            s.fast, s.slow, s.n_averaged = fast, slow + (u - slow) / n, n
            self.learn(x, phase, u, jumps, excess, band)
        return mean, np.array(scores), np.array(evidence)

    def evidence(self, u, tolerance, side):
        s, margin = self.s, self.s.margin[0, side]
        if s.slope:  # A line is less sure than a level, the further from its middle.
            distance = min(abs(self.time - s.anchor) / self.plan.memory + 0.5, 2.5)
            margin += s.error[0] * (math.sqrt(2 + 24 * distance**2) - 1)
        value, pre = SIDES[side] * u / s.sd[0], margin + tolerance / s.sd[0]
        ratio = ((value - pre) ** 2 - (value - pre - s.min_shift) ** 2) / 2
        return min(s.weight[0, side] * ratio, s.cap[0, side] * self.plan.height)

    def learn(self, *row):
        pass


class Rolling(Frozen):
    """Sums up each row, and between blocks moves the level, peaks and limits."""

    def take(self, x, phase, is_marked):
        scores = super().take(x, phase, is_marked)
        if self.time % self.plan.block == 0:
            self.move_level(phase)
            if self.s.n_in_block:
                self.close_block()
                self.set_limits()
        return scores

    def learn(self, x, phase, u, jumps, excess, band):
        s, skew = self.s, self.law(phase)[2]
        lone, last_two = s.lone * (1 + skew), s.previous[:2].copy()
        cleaned = np.clip(u, min(last_two) - lone, max(last_two) + lone)
        s.previous[:2] = u, last_two[0]
        s.wander += (cleaned - s.wander) / self.plan.window
        wander = beyond(deviate(s.wander, skew), *band)
        filters = np.array([*excess, wander])
        s.in_block = np.maximum(s.in_block, [filters, -filters])
        s.n_in_block += 1
        s.squares[WANDER] += clipped(wander, s.clip[WANDER]) ** 2

        is_tolerated = excess[VALUE] == 0 and abs(jumps[VALUE]) > s.near
        if not is_tolerated and abs(wander) <= s.clip[WANDER]:
            sizes = np.minimum(np.abs(jumps), s.clip[:3])
            cleaned = clipped(cleaned, s.level_clip)
            s.n_usual += 1
            s.sizes += sizes[:2]
            s.squares[:3] += sizes**2
            s.level_squares += cleaned**2
            s.step_squares += (cleaned - s.previous[2]) ** 2
            s.previous[2] = cleaned

        s.open_total += x if s.link else x - self.season[phase]
        s.open_base += self.season[phase]
        s.open_time += self.time
        s.open_count += 1
        if len(self.season) > 1:
            self.move_season(phase, u)

    def move_season(self, phase, u):
        s, (mean, sd, skew) = self.s, self.law(phase)
        gain = min(len(self.season) / self.plan.memory, 1) / 7.5
        move = gain * clipped(u, 3 * s.sd[0] * (1 + skew)) * sd
        if s.link == 0:
            self.season[phase] += move
        else:
            share = move / max(mean, (sd * s.sd[0]) ** 2 / mean)
            self.season[phase] *= math.exp(clipped(share, 1))

    def move_level(self, phase):
        s, n = self.s, self.plan.n_means
        events = max(s.open_total, s.open_base * math.exp(s.level * s.link))
        is_short = s.open_count <= self.plan.mean_rows - self.plan.block / 2
        if is_short or (s.is_count and events < 3):
            return
        mean = s.open_total / s.open_count
        if s.link:
            mean = math.log(max(s.open_total, s.is_count / 2) / s.open_base)
        s.means = np.r_[s.means[1:n], mean]
        s.times = np.r_[s.times[1:n], s.open_time / s.open_count]
        s.open_total = s.open_base = s.open_time = s.open_count = 0
        old, old_sd, _ = self.law(phase)
        s.anchor, (s.level, s.slope) = (
            s.times[-1],
            fitted_line(s.times, s.means, s.slope),
        )
        new, new_sd, _ = self.law(phase)
        s.fast, s.slow = ((old + u * old_sd - new) / new_sd for u in (s.fast, s.slow))

    def close_block(self):
        s, n = self.s, self.s.n_in_block
        rate = n * math.log(2) / (7.5 * max(self.plan.memory, 400))
        for name in FADING:
            setattr(s, name, getattr(s, name) * (1 - rate))
        s.n_values += n
        s.peaks *= 1 - rate / 5
        s.excursion_rows += n
        for at in np.ndindex(2, 4):
            high = s.in_block[at]
            if high < s.excursion[at] / 2 or s.excursion_rows[at] > 128:
                s.peaks[at] = sorted([*s.peaks[at], s.excursion[at]], reverse=True)[:3]
                s.excursion[at] = s.excursion_rows[at] = 0
            if s.excursion[at] > 0 or high >= s.last_block[at]:
                s.excursion[at] = max(s.excursion[at], high)
        s.last_block, s.in_block, s.n_in_block = s.in_block, np.zeros((2, 4)), 0

    def set_limits(self):
        s, spacing = self.s, self.plan.spacing
        third, n_peaks = s.peaks[:, :, 2], max(s.n_values / 3, 4)
        normal_peak = math.sqrt(2 * max(math.log(n_peaks) - 1.5, 1))
        normal_limit, root = (
            math.sqrt(2 * math.log(spacing)),
            np.cbrt(spacing / n_peaks),
        )
        least = s.least_sd * np.array(NOISE)
        sds = np.maximum(np.sqrt(s.squares[:3] / s.n_usual), least)
        by_size = np.maximum(s.sizes / s.n_usual * math.sqrt(math.pi / 2), least[:2])
        is_heavy = any(sds[:2] > 1.04 * by_size) or any(
            third.max(axis=0)[:2] > 1.5 * normal_peak * sds[:2]
        )
        stretch = 0.8 * root if is_heavy else 0 if s.is_count else min(0.8 * root, 5)
        floor = sds * max(normal_limit, s.min_shift)
        s.per_limit = 1 / np.maximum(third[:, :3] * max(stretch, 1.35), floor)
        s.clip[:3] = np.maximum(4.5 * sds, third.max(axis=0)[:3])
        s.near = sds[SUDDEN] * normal_limit
        if self.time % (4 * self.plan.block):
            return

        count = max(s.n_usual, 2)
        sd = max(math.sqrt(s.level_squares / (count - 1)), s.least_sd)
        rho = max(s.level_squares - s.step_squares / 2, 0) / (count * sd**2)
        rho = min(rho * (1 + 2 / math.sqrt(count)), 0.99)
        w0 = min(1.2 * (1 - rho) / (1 + rho), 1)
        e = self.plan.quantile / math.sqrt(w0 * min(count, 2 * self.plan.memory))
        v = 1 / math.sqrt((2 * self.plan.window - 1) * max(w0, 0.2))
        by_spread = (math.sqrt(s.squares[WANDER] / s.n_values) / sd - v) * normal_limit
        by_peak = (third[:, WANDER] / sd - v * normal_peak) * max(root, 1.35)
        bursts = np.maximum(third[:, STEP] / (sds[STEP] * normal_peak), 1)
        waiting = {
            "sd": sd,
            "error": e,
            "margin": e + np.maximum(by_peak, max(by_spread, 0)),
            "weight": np.minimum(w0 * (1 + e), 1 - s.misfit),
            "cap": np.maximum(0.35 / bursts**2, 1 / 16),
        }
        for name, value in waiting.items():
            setattr(s, name, np.array([getattr(s, name)[1], value]))
        usual = third[:, WANDER].max()
        s.clip[WANDER] = max(4.5 * v * sd, 1.35 * usual)
        s.lone, s.level_clip = 4.5 * sd, max(4.5 * sd, usual)
