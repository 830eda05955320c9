"""One Gaussian or Poisson stream: the robust test, and a CUSUM that is not."""

import numpy as np
from common import arguments, draw_statistic, finish, panels, report, spread
from matplotlib import pyplot as plt

from skqcd import KnownBounds, RobustCUSUM
from skqcd.datasets import make_change

# The ranges of the mean, the onsets in the three figures, and what the paper found.
EXPERIMENTS = {
    "gaussian": ((0, 1), (2, 3), (23, 54, 23), "under 10", "2 of 10"),
    "poisson": ((0.4, 0.5), (1, 1.1), (54, 27, 43), "not stated", "5 of 10"),
}


def run(family: str, axes: np.ndarray, n_draws: int, rng: np.random.Generator) -> None:
    pre, post, onsets, paper_delay, paper_early = EXPERIMENTS[family]
    robust = RobustCUSUM(family, bounds=KnownBounds(pre[1], post[0]), arl=150)
    fragile = RobustCUSUM(family, bounds=KnownBounds(pre[0], post[1]), arl=1000)

    def draw(scenario: str, onset: int, n_rows: int = 100) -> np.ndarray:
        options = {"family": family, "pre": pre, "post": post, "random_state": rng}
        return make_change(scenario, n_rows=n_rows, onset=onset, **options).X

    def delays(detector: RobustCUSUM, scenario: str, onset: int) -> np.ndarray:
        draws = (draw(scenario, onset, 500) for _ in range(n_draws))
        return np.array([detector.fit_predict(X).ilocs[0] for X in draws]) - onset + 1

    for scenario in ("lfl", "random", "periodic"):
        draw_statistic(axes[0], robust, draw(scenario, onsets[0]), label=scenario)
        found = delays(robust, scenario, onsets[0])
        report(
            f"{family}, {scenario}: delay",
            paper_delay if scenario == "random" else "detected",
            f"{spread(found[found > 0])}; {np.mean(found < 1):.0%} early",
        )
    for _ in range(10):
        draw_statistic(axes[1], robust, draw("random", onsets[1]))
        draw_statistic(axes[2], fragile, draw("lfl", onsets[2]))
    early = np.mean(delays(fragile, "lfl", onsets[2]) < 1)
    report(f"{family}, not robust: early alarms", paper_early, f"{early:.0%}")
    finish(axes[0], f"{family}: three scenarios", np.log(150), onsets[0])
    finish(axes[1], "robust, 10 random draws", np.log(150), onsets[1])
    finish(axes[2], "not robust, 10 draws at the LFLs", np.log(1000), onsets[2])


if __name__ == "__main__":
    options, rng = arguments(__doc__), np.random.default_rng(0)
    for family, axes in zip(EXPERIMENTS, panels(2, 3), strict=True):
        run(family, axes, options.draws, rng)
    plt.savefig("paper_one_stream.png")
