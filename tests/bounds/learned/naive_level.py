"""The level of learned bounds as docs/method.md states it, for `naive_learned`."""

import math

import numpy as np


def upper_median(values):
    return float(np.sort(values)[len(values) // 2])


def level_and_slope(times, means, slope):
    """Return the level at the last time, and its slope. ``slope`` is the one in use."""
    n, half, flat = len(means), len(means) // 2, (upper_median(means), 0.0)
    if half < 3:
        return flat
    times, rises = times - times[-1], means[-half:] - means[:half]
    n_rises = np.count_nonzero(rises > 0)
    if slope == 0 and min(n_rises, half - n_rises) > half // 6:
        return flat

    def resistant(slope):
        level = upper_median(means - slope * times)
        return upper_median(abs(means - slope * times - level)), level, slope

    new = upper_median(rises / (times[-half:] - times[:half]))
    error, level, slope = min(resistant(slope), resistant(new), key=lambda one: one[0])
    if upper_median(abs(means - flat[0])) <= 3 * 25 / n * error:
        return flat
    is_near = abs(means - slope * times - level) <= 4.5 * error
    return np.polyfit(times[is_near], means[is_near], 1)[::-1].tolist()


class Level:
    """What is added to the season, or for a positive family to its logarithm."""

    def __init__(self, memory, is_positive, is_count):
        self.memory, self.is_positive, self.is_count = memory, is_positive, is_count
        rows = 16 if memory == math.inf else math.ceil(memory / 25)
        self.block = min(rows, 16)
        self.rows_per_mean = self.block * round(rows / self.block)
        self.n_means = round(min(memory / self.rows_per_mean, 25))
        self.value = self.slope = self.time = 0.0
        self.points, self.waiting = [], []

    def at(self, time):
        return self.value + self.slope * min(time - self.time, 2 * self.memory)

    def doubt(self, time):
        """Return the factor by which a line is less sure than a level."""
        from_middle = min(abs(time - self.time) / self.memory + 0.5, 2.5)
        return math.sqrt(2 + 24 * from_middle**2) if self.slope else 1

    def add(self, time, x, season):
        self.waiting.append((time, x, season))

    def end_block(self):
        if len(self.waiting) <= self.rows_per_mean - self.block / 2:
            return
        times, x, season = np.transpose(self.waiting)
        if self.is_count and max(x.sum(), season.sum() * math.exp(self.value)) < 3:
            return
        mean = np.mean(x - season)
        if self.is_positive:
            mean = math.log(max(x.sum(), self.is_count / 2) / season.sum())
        self.time, self.waiting = float(times.mean()), []
        self.points = [*self.points, (self.time, mean)][-self.n_means :]
        self.value, self.slope = level_and_slope(*np.transpose(self.points), self.slope)

    def fill(self):
        """Put the means that are lacking on the line."""
        ago = range(self.n_means - 1, len(self.points) - 1, -1)
        times = [self.time - k * self.rows_per_mean for k in ago]
        self.points = [(time, self.at(time)) for time in times] + self.points
