"""Window and rolling bounds for one stream, restated a value at a time.

Nothing here is shared with the package; only the fitted numbers are copied from it.
It covers real values, and counts and sizes, whose level moves by factors.
"""

import itertools
from math import exp, inf, isnan, log, nan, sqrt

import numpy as np

SMALL, LARGE, FAR, SUDDEN = range(4)
PIVOT = 0.9
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def clamp(value, low, high):
    return min(max(value, low), high)


def tamed(u, limit, skew):
    return clamp(u, -limit * max(1 - skew, 1), limit * max(1 + skew, 1))


class Window:
    """``weigh`` gives a value's evidence by size and direction."""

    def __init__(self, plan, known):
        for part in (known.normal, known.allowance, known.record, known.learning):
            for name, array in part._asdict().items():
                setattr(self, name, array[..., 0].copy()[()])
        self.signs, self.shift, self.height = plan.signs, plan.min_shift, plan.height
        self.is_real, self.is_count = plan.curve.link == 0, plan.curve.is_count
        self.memory, self.arl = plan.memory, plan.arl
        self.cells = list(itertools.product(range(4), range(len(self.signs))))
        self.recent = nan

    def expect(self, phase):
        """The mean, its variance without dispersion, and d(mean) / d(drift)."""
        if self.is_real:
            return self.level[phase] + self.drift, self.a[phase], 1
        mean = self.level[phase] * exp(self.drift)
        return mean, self.b * mean + self.c * mean**2, mean

    def weigh(self, x, phase):
        evidence, self.plain = np.zeros((2, 4, len(self.signs)))
        if isnan(x):
            self.recent = nan
            return evidence
        mean, variance, slope = self.expect(phase)
        sd = sqrt(self.dispersion * variance)
        self.u, self.step, self.r, self.q = (x - mean) / sd, sd / slope, 0, 0
        if not self.is_real:
            self.r, self.q = sd / mean, sd * self.c / (self.b + self.c * mean)
        for side, sign in enumerate(self.signs):
            evidence[:, side] = self.watched[side] * self.one_side(side, sign)
        self.before = before = self.recent
        self.recent = self.u if isnan(before) else 0.7 * before + 0.3 * self.u
        return evidence

    def one_side(self, side, sign):
        u, r, q, recent = (sign * one for one in (self.u, self.r, self.q, self.recent))
        edge = -1 / min(r, q) if min(r, q) < 0 else inf

        def variance(t):
            return (1 + r * t) * (1 + q * t)

        pre = min(self.margin, edge / 2)
        for _ in range(2):
            pre = min(self.margin * sqrt(variance(pre)), 0.75 * edge)
        found = []
        for size, times, room in ((SMALL, 1, 3 / 4), (LARGE, 6, 15 / 16)):
            gap = min(times * self.shift * sqrt(variance(pre)), room * (edge - pre))
            t = pre + gap * (NODES + 1) / 2
            ratio = gap / 2 * WEIGHTS @ ((u - t) / variance(t))
            self.plain[size, side] = plain = min(ratio, 3 * max(self.shift, 1) * times)
            found.append(min(self.bars[size, side] * plain, 0.55 * self.height))
        lead = abs(u) if isnan(recent) else max(recent, -recent / 2)
        for size, origin, unit in ((FAR, 0, 1), (SUDDEN, lead, self.jitter)):
            plain = ((u - origin) / unit - pre) / (1 + 0.6 * max(r + q, 0))
            self.plain[size, side] = plain
            share = plain / self.bars[size, side]
            found.append(self.height * (share - PIVOT) / (1 - PIVOT))
        return np.array(found)


class Rolling(Window):
    def weigh(self, x, phase):
        evidence = super().weigh(x, phase)
        if isnan(x):
            return evidence
        patience = min(max(100, self.memory / 5), self.memory / 2)
        patience = max(patience, min(len(self.level), 2 * self.memory), 8)
        self.quarter = int(patience) // 4
        for side in np.flatnonzero(self.watched):
            for size in range(4):
                self.note((size, side), evidence[size, side])
        self.n_values += 1
        self.count_strays()
        if self.paused:
            self.wait(phase)
        else:
            self.learn_level(phase)
            if self.is_count or x != self.previous:
                self.learn_spread()
            if self.is_stale or self.n_values - self.reviewed >= 64:
                self.review()
        self.previous = x
        return evidence

    def unit(self, size):
        return sqrt(self.dispersion) * (self.jitter if size == SUDDEN else 1)

    def on_link(self, change):
        return change if self.is_real else log(max(1 + change, 0.01))

    def enter(self, cell, top):
        peaks = self.peaks[:, cell[0], cell[1]]
        peaks[:] = sorted([*peaks, top], reverse=True)[:-1]

    def pause(self, side, place=1):
        self.paused, self.side, self.seen = place, side, {2: [], 3: []}

    def note(self, cell, evidence):
        (size, side), plain, run = cell, self.plain[cell], self.excursion[cell]
        if size < FAR:
            run = height = max(run + plain, 0)
        else:
            run, height = 3 if plain > 1.5 else max(run - 1, 0), plain * self.unit(size)
        self.excursion[cell], self.top[cell] = run, max(self.top[cell], height)
        if self.paused:
            if cell == (SMALL, self.side):
                self.recovery = max(self.recovery - evidence, 0)
            return
        self.cusum[cell] = max(self.cusum[cell] + evidence, 0)
        if self.cusum[cell] >= self.height:
            self.pause(side)
            self.recovery = max(self.height - 3 * self.cusum[SMALL, side], 0)
            self.credit, self.is_stale = self.credit - 1, True
        elif run == 0 and self.top[cell] > self.peaks[-1][cell]:
            self.enter(cell, self.top[cell])
            self.top[cell], self.is_stale = 0, True

    def count_strays(self):
        if tamed(self.u, 3, self.r + self.q) == self.u:
            self.astray = max(self.astray - 1, 0)
        elif self.paused:
            self.astray += self.paused <= 16 and self.side is not None
        elif np.sign(self.u) not in self.signs:
            self.astray += 4
        if self.astray >= 32:
            self.pause(None, 2 * self.quarter + 1 if self.paused else 1)
            self.astray = self.recovery = 0

    def learn_level(self, phase):
        skew, rarity = self.r + self.q, 0 if self.is_real else self.step**2
        if rarity > 2 * self.memory and self.u < 0:
            return
        error, told = tamed(self.u, 3, skew) * self.step, self.dispersion / self.step**2
        self.information += (told - self.information) / self.memory
        gain = told / self.information / self.memory
        change = self.on_link(gain * error)
        if self.is_count and change > 0.1:
            self.information *= exp(change)
        self.trend = self.trend + 0.1 * gain * change if rarity < 1 else 0
        self.drift += change + self.trend
        if len(self.level) > 1:
            gain = min(len(self.level) / self.memory, 1) / 10 / max(rarity, 1)
            change, level = self.on_link(gain * error), self.level[phase]
            self.level[phase] = level + change if self.is_real else level * exp(change)

    def learn_spread(self):
        skew = self.r + self.q
        self.n_calm = self.n_calm + 1 if abs(self.u) < 0.02 and skew < 1 else 0
        most = 50 if self.n_calm > 100 else 10 * self.memory
        self.n_spread = min(self.n_spread + 1, most)
        gain = 1 / self.n_spread / (1 + skew**2 / 2)
        growth = 1 - gain + gain * tamed(self.u, 4.5, skew) ** 2
        self.dispersion = max(self.dispersion * growth, 1 if self.is_count else 1e-12)
        if not isnan(self.before):
            error = tamed((self.u - self.before) / self.jitter, 4.5, skew)
            self.jitter *= sqrt((1 - gain + gain * error**2) / growth)
            self.jitter = max(self.jitter, 0.05 * self.shift)

    def wait(self, phase):
        quarter = int(self.paused - 1) // self.quarter
        self.seen.get(quarter, []).append((self.u, self.step))
        self.drift += self.trend
        if self.paused > 8 and self.recovery >= self.height:
            self.paused = self.cusum[:] = 0
        elif self.paused < 4 * self.quarter:
            self.paused += 1
        else:
            self.paused = self.cusum[:] = 0
            self.take_up(phase, *(np.array(one).T for one in self.seen.values()))

    def take_up(self, phase, third, last):
        u, step = min(last, third, key=lambda one: abs(one[0].mean()))
        is_one_sided = third[0].mean() * last[0].mean() > 0
        is_moved = is_one_sided and abs(u.mean()) > self.margin + self.shift / 2
        variance = min(third[0].var(), last[0].var())
        variance /= max((1 + self.r * u.mean()) * (1 + self.q * u.mean()), 0.01)
        if variance > 4:
            self.dispersion *= variance
        elif not is_moved:
            return
        self.n_spread, self.recent = min(self.n_spread, 50), nan
        change = is_moved * np.average(u * step, weights=step**-2)
        mean, variance, slope = self.expect(phase)
        move = self.on_link(change)
        if not self.is_real and change < -0.99:
            move = log(max(1 + change, self.is_count * min(0.2 / mean, 0.01)))
        self.drift += move
        _, new_variance, new_slope = self.expect(phase)
        self.information *= (new_slope / slope) ** 2 * variance / new_variance

        since = self.n_values - self.moved
        is_rare = since > self.arl
        if not is_rare and self.move and 0.5 < move / self.move < 2:
            self.trend += move / since
        self.moved, self.move = self.n_values, move
        for cell in [] if is_rare else self.cells:
            self.enter(cell, self.top[cell])
            self.enter(cell, self.tops[cell])
        self.tops = self.top * is_rare
        self.top[:] = self.excursion[:] = 0

    def review(self):
        passed, spacing = self.n_values - self.reviewed, self.arl * len(self.signs)
        self.reviewed, self.is_stale = self.n_values, False
        self.credit = clamp(self.credit + 0.6 * passed / self.arl, 0, 12)
        rank, share = int(clamp(self.credit, 1, 4)), self.n_fitted / self.n_values
        self.margin = share * self.fitted_margin + (1 - share) * sqrt(20 / self.memory)
        self.peaks *= 0.5 ** (passed / (12 * spacing))
        excess = rank * spacing / min(self.n_values, 12 * spacing)
        leeway = 0.75 * excess ** (1 / 3)
        for cell in self.cells:
            prior, peak = self.prior[cell], self.peaks[rank - 1][cell]
            if cell[0] < FAR:
                bar = prior / (prior + min(excess / 5, 1) * (1 - prior))
                if peak:
                    bar = min(bar, self.height / peak / clamp(leeway, 1 / PIVOT, 3))
            else:
                peak /= self.unit(cell[0])
                least = max(sqrt(2.7 * self.height + 3.8), self.shift)
                tail = min(peak * leeway, 1.1 * spacing ** (1 / 3))
                bar = max(least * max(tail / least, 1) ** prior, peak / PIVOT)
            self.bars[cell] = bar
