"""COVID-19: two waves in two counties, and the earliest onset in two states."""

from collections import Counter

import numpy as np
import pandas as pd
from common import arguments, draw_statistic, finish, own_cusums, panels, report, spread
from matplotlib import pyplot as plt

from skqcd import KnownBounds, RobustCUSUM, SigmaBounds
from skqcd.datasets import load_jhu_counties

# The paper's day of the first wave, its laws for the second, and its day for that.
WAVES = {
    "Allegheny, Pennsylvania": (56, (70, 93), 157),
    "St. Louis, Missouri": (52, (138, 171), 140),
}
STATES = {"Alabama": "day 52, Jefferson", "Pennsylvania": "day 48, Montgomery"}


def noisy(cases: pd.DataFrame, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    return cases.to_numpy() + rng.poisson(1, (n_draws, *cases.shape))


def waves(county: str, draws: np.ndarray, axes: np.ndarray) -> None:
    first_day, laws, second_day = WAVES[county]
    name = county.split(",")[0]
    axes[0].plot(draws[0], linewidth=1)
    axes[0].set(title=f"{name}, with Pois(1) noise", xlabel="day", ylabel="new cases")
    for ax, wave, start, means, paper in [
        (axes[1], "first", 0, (1, 2), first_day),
        (axes[2], "second", 100, laws, second_day),
    ]:
        detector = RobustCUSUM("poisson", bounds=KnownBounds(*means), arl=1000)
        days = [start + detector.fit_predict(x[start:]).ilocs[0] for x in draws]
        report(f"{name}, {wave} wave: day", paper, spread(days))
        draw_statistic(ax, detector, draws[0][start : start + 100], start)
        finish(ax, f"{wave} wave: {means[0]} against {means[1]}", detector.threshold_)

    estimate = RobustCUSUM("negative_binomial", bounds=SigmaBounds(), direction="up")
    found = [estimate.fit(x[first_day:100]).laws_[["pre", "post"]] for x in draws]
    pre, post = pd.concat(found).median()
    report(
        f"{name}, mean + 2 sd and + 3 sd",
        f"{laws[0]}, {laws[1]}",
        f"{pre:.1f}, {post:.1f}",
    )


def earliest(
    state: str, counties: pd.Index, draws: np.ndarray, axes: np.ndarray
) -> None:
    detector = RobustCUSUM("poisson", bounds=KnownBounds(1, 2), arl=50)
    detector.set_params(identify="argmax", after_alarm="stop")
    named = []
    for wait in (0, 7):
        detector.set_params(identify_after=wait)
        alarms = pd.concat([detector.fit_predict(X) for X in draws])
        counts = Counter(counties[one[0]] for one in alarms.streams).most_common(2)
        named.append(", ".join(f"{name} {n / len(draws):.0%}" for name, n in counts))
    here = f"{spread(alarms.ilocs)}; {named[0]}; 7 days on, {named[1]}"
    report(f"{state}, earliest onset", STATES[state], here)

    day = int(alarms.ilocs.quantile(0.5, interpolation="nearest"))
    X = draws[np.argmax(alarms.ilocs == day)]  # the first draw with the median day
    axes[0].plot(X, linewidth=0.5)
    axes[0].set(
        title=f"{state}, {len(counties)} counties", xlabel="day", ylabel="new cases"
    )
    draw_statistic(axes[1], detector, X[:80])
    finish(axes[1], "largest CUSUM", detector.threshold_)
    heights = pd.Series(own_cusums(detector, X[: day + 8]), counties)
    heights.nlargest(8)[::-1].plot.barh(
        ax=axes[2], title="7 days after the alarm", ylabel=""
    )


if __name__ == "__main__":
    options = arguments(__doc__, "the Johns Hopkins file of confirmed US cases")
    rng, cases = np.random.default_rng(0), load_jhu_counties(options.path)
    for county, axes in zip(WAVES, panels(2, 3), strict=True):
        waves(county, noisy(cases[county][:200], options.draws, rng), axes)
    plt.savefig("paper_covid_waves.png")
    for state, axes in zip(STATES, panels(2, 3), strict=True):
        cases = load_jhu_counties(options.path, state=state)[:150]
        earliest(state, cases.columns, noisy(cases, options.draws, rng), axes)
    plt.savefig("paper_covid_states.png")
