"""A change in one of three streams, and in two of three."""

from itertools import combinations

import numpy as np
from common import arguments, draw_statistic, finish, panels, report, spread
from matplotlib import pyplot as plt

from skqcd import KnownBounds, MultiStreamCUSUM
from skqcd.datasets import make_change

ONSET, BOUNDS = 10, KnownBounds(1, 1.5)
CHANGES = {"mean 2": (2, 2), "mean 4": (4, 4), "mean in [2, 4]": (2, 4)}
# The family, the streams that change, and the paper's delay for each change.
EXPERIMENTS = [
    ("gaussian", (1,), (4, 2, 2)),
    ("poisson", (1,), (7, 2, 3)),
    ("gaussian", (0, 1), (6, 1, 2)),
    ("poisson", (1, 2), (4, 2, 9)),
]


def run(
    experiment: tuple, axes: np.ndarray, n_draws: int, rng: np.random.Generator
) -> None:
    family, affected, paper_delays = experiment
    size = len(affected)
    detector = MultiStreamCUSUM(family, bounds=BOUNDS, max_affected=size, arl=10)
    detector.set_params(identify="argmax", identify_after=10, after_alarm="stop")
    name = f"{family}, {size} of 3"
    options = {"family": family, "n_streams": 3, "onset": ONSET, "affected": affected}
    for (change, post), paper in zip(CHANGES.items(), paper_delays, strict=True):
        draws = [
            make_change("random", pre=(1, 1), post=post, random_state=rng, **options).X
            for _ in range(n_draws)
        ]
        alarms = [detector.fit_predict(X).iloc[0] for X in draws]
        late = [one for one in alarms if one.ilocs >= ONSET]
        right = np.mean([set(one.streams) == set(affected) for one in late])
        delays = spread([one.ilocs - ONSET + 1 for one in late])
        report(
            f"{name}, {change}: delay", paper, f"{delays}; right streams {right:.0%}"
        )
        draw_statistic(axes[0], detector, draws[0][:30], label=change)
    finish(axes[0], name, detector.threshold_, ONSET)

    X = draws[0][: alarms[0].ilocs + 11]
    subsets = [one for k in range(size) for one in combinations(range(3), k + 1)]
    detector.set_params(threshold=np.inf)
    heights = [
        detector.set_params(subsets=[range(len(one))])
        .fit(X[:, one])
        .decision_function(X[:, one])[-1]
        for one in subsets
    ]
    axes[1].bar([str(set(one)) for one in subsets], heights)
    axes[1].set(title="10 rows after the alarm", xlabel="subset", ylabel="statistic")


if __name__ == "__main__":
    options, rng = arguments(__doc__), np.random.default_rng(0)
    for experiment, axes in zip(EXPERIMENTS, panels(2, 4).reshape(4, 2), strict=True):
        run(experiment, axes, options.draws, rng)
    plt.savefig("paper_three_streams.png")
