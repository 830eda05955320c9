"""Fit the streams' shares of one common movement, for ``peers=True``.

The movement becomes the last covariate of the streams that share it, and the value of
the stream "(all)". The bounds then judge both as they judge any other. The model here
serves only to estimate the movement. It is linear on the scale of each family's link.
"""

from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from skqcd._baseline.checks import FEWEST_ROWS, Finding
from skqcd._baseline.common_movement import (
    QUORUM,
    capped_weights,
    follow,
    track_movement,
)
from skqcd._baseline.level import FARTHEST, WINSOR
from skqcd._baseline.model import link_of
from skqcd._baseline.patterns import correlation
from skqcd._baseline.regression import on_link
from skqcd._baseline.robust import fit_robustly
from skqcd._baseline.rows import Rows
from skqcd._by_stream import each, replaced
from skqcd._mixed_family import ask, groups, member_of
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, warn
from skqcd.families import Bernoulli, Family, Gaussian

#: With fewer streams, two faulty ones would be as many as the healthy.
FEWEST_PEERS = 5
# The movement and the loadings are fitted in turn, so many times.
_ROUNDS = 2
_RANK = 3  # What recurs so often is no incident.
# The least correlation between two streams, beyond chance, that is a common movement.
_LEAST_CORRELATION = 0.05
# A stream's own drift is followed this many times as fast as the rolling level.
_DRIFT_GAIN = 2

_FAR = (
    'The common movement "(all)" is far outside its range in the baseline. Each '
    "stream's share of it is a guess there, so small faults may go unseen. If it stays "
    "there, fit again."
)
_THIN = (
    f"Some rows have values for fewer than {QUORUM} of the peers, too few to tell "
    'which is off. Only "(all)" is judged on those rows. If the streams report at '
    "different times, resample them to the same ones."
)
_APART = (
    "The streams hardly move together, so each is judged against the noise of the "
    "others. Leave peers out, or give each set of like streams a detector of its own, "
    "as a Fleet does."
)


class PeerModel(NamedTuple):
    """Each stream's terms. One that is no peer, or not fitted yet, has no loading."""

    level: Floats  # (phases, streams) where the covariates are 0
    slopes: Floats  # (covariates, streams)
    loading: Floats  # (streams,) on the common movement
    noise: Floats  # (streams,) the standard deviation of what is left
    offset: Floats  # (streams,) what has been left of late, in units of the noise
    drift: Floats  # (streams,) the same over a memory; 0 unless the bounds roll

    @classmethod
    def fit(cls, z: Floats, rows: Rows, n_phases: int) -> "PeerModel":
        """Fit the values ``z``. The last covariate is the movement."""
        given = Rows(np.ascontiguousarray(z), rows.phases, None, rows.covariates)
        fit = fit_robustly(Gaussian(), given, n_phases, _RANK).fit
        slopes, centre = fit.effects.slopes, fit.effects.centre
        level = fit.normal.level - (slopes * centre).sum(axis=0)
        # A constant stream has no noise, and must not be taken for a precise one.
        is_usable = (fit.count >= 2) & (fit.found_dispersion > 1e-3)
        noise = np.sqrt(fit.normal.a[0])
        zeros = np.zeros((2, z.shape[1]))
        return cls(level, slopes[:-1], slopes[-1] * is_usable, noise, *zeros)

    def residuals(self, z: Floats, rows: Rows) -> Floats:
        """Return what the season and the covariates leave, in units of the noise."""
        z = z - self.level[rows.phases]
        for k, slopes in enumerate(self.slopes):  # So that chunks make no difference.
            assert rows.covariates is not None
            z -= rows.covariates[:, k, None] * slopes
        with np.errstate(over="ignore"):
            return np.clip(z / self.noise, -FARTHEST, FARTHEST)

    def movement(
        self, z: Floats, rows: Rows, gain: float
    ) -> tuple[Floats, "PeerModel"]:
        """Return each row's common movement, and the model after those rows."""
        signal, movement = self.loading / self.noise, np.empty(len(z))
        offset, drift = self.offset.copy(), self.drift.copy()
        residuals = np.ascontiguousarray(self.residuals(z, rows))
        weight, scratch = capped_weights(signal), np.empty((4, len(signal)))
        track_movement(
            residuals, signal, weight, gain, offset, drift, movement, scratch
        )
        return movement, self._replace(offset=offset, drift=drift)


class Peers(NamedTuple):
    """The immutable state behind the common movement. Methods return a new one."""

    model: PeerModel
    common: int  # the position of the stream "(all)"
    gain: float  # of the drifts and the level; 0 unless the bounds roll
    width: float  # of the movement's usual range in the baseline
    level: float = 0.0  # the movement's running mean
    has_been_far: bool = False  # whether it has left that range by as much again

    def completed(self, rows: Rows, family: Family) -> tuple[Rows, "Peers"]:
        """Return the rows with their common movement, and the peers after them."""
        z = _on_links(rows, family)
        movement, model = self.model.movement(z, rows, self.gain)
        levels = np.empty_like(movement)
        level = follow(movement, self.gain, self.width, self.level, levels)
        is_far = bool((abs(movement - levels) > 1.5 * self.width).any())
        if is_far and not self.has_been_far:
            warn(_FAR, DataWarning)

        x, n_values = rows.x.copy(), (np.isfinite(z) & (model.loading != 0)).sum(axis=1)
        x[:, self.common] += movement  # It held 0, or NaN where it is muted.
        if (is_thin := n_values < QUORUM).any():
            x[np.ix_(is_thin, can_be_peer(family, x.shape[1], self.common))] = np.nan
            if n_values[is_thin].any():
                warn(_THIN, DataWarning)
        peers = self._replace(
            model=model, level=level, has_been_far=self.has_been_far or is_far
        )
        return _with_covariate(rows, movement)._replace(x=x, settled=levels), peers

    def widened(self, n_streams: int) -> "Peers":
        """Return the peers with room for new streams, which have no say yet."""

        def padded(array: Floats) -> Floats:
            new = np.zeros((*array.shape[:-1], n_streams - array.shape[-1]))
            return np.concatenate([array, new], axis=-1)

        model = each(padded, self.model)
        model.noise[len(self.model.noise) :] = 1
        return self._replace(model=model)

    def refitted(self, stream: int, rows: Rows, family: Family) -> tuple["Peers", Rows]:
        """Fit one stream to its own completed rows; return those too, as a baseline."""
        places, (n_phases, n_streams) = np.array([stream]), self.model.level.shape
        rows = rows._replace(
            is_peer=can_be_peer(family, n_streams, self.common)[places]
        )
        if not np.any(rows.is_peer):
            return self, rows
        own = PeerModel.fit(_on_links(rows, member_of(family, stream)), rows, n_phases)
        return self._replace(model=replaced(self.model, places, own)), rows

    def moved(self, streams: Ints, effect: Floats, factor: Floats) -> "Peers":
        """Return the peers with streams' values times ``factor``, plus ``effect``."""
        model = each(np.copy, self.model)
        for part in (model.level, model.slopes, model.loading, model.noise):
            part[..., streams] *= factor
        model.level[:, streams] += effect
        model.offset[streams] = 0
        return self._replace(model=model)


def can_be_peer(family: Family, n_streams: int, common: int) -> Bools:
    """Flag the streams that share the movement. A 0 or a 1 says too little of it."""
    is_binary = ask(family, lambda one: isinstance(one, Bernoulli))
    return (np.arange(n_streams) != common) & ~np.asarray(is_binary)


def check_enough_peers(count: int) -> None:
    if count < FEWEST_PEERS:
        raise ValueError(
            f"peers=True needs {FEWEST_PEERS} or more streams that vary, so that the "
            f"healthy ones outvote a faulty one; there are {count}. Streams of zeros "
            "and ones do not count. Leave peers out, and monitor the streams' "
            "differences, or name a trusted one in covariates."
        )


def fit_peers(
    rows: Rows, family: Family, n_phases: int, common: int, memory: float
) -> tuple[Peers, Rows, list[Finding]]:
    """Return the peers after a baseline, its completed rows, and what is amiss."""
    is_peer = can_be_peer(family, rows.x.shape[1], common)
    z = np.where(is_peer, _on_links(rows, family), np.nan)
    model = PeerModel.fit(z, _with_covariate(rows, np.zeros(len(z))), n_phases)
    u = np.clip(model.residuals(z, rows), -WINSOR, WINSOR)
    u[:, ~(np.nan_to_num(u).std(axis=0) > 0.01)] = np.nan
    check_enough_peers(np.isfinite(u).any(axis=0).sum())

    share, is_shared = _first_component(u)
    left = np.sqrt(np.maximum(1 - share**2, 0.01))
    model = model._replace(loading=share * model.noise, noise=left * model.noise)
    for _ in range(_ROUNDS):
        movement, _ = _rescaled(model).movement(z, rows, 0.0)
        model = PeerModel.fit(z, _with_covariate(rows, movement), n_phases)
    model = _rescaled(model)
    movement, _ = model.movement(z, rows, 0.0)
    width = float(np.ptp(np.nanquantile(movement, [0.005, 0.995])))  # less any glitch
    peers = Peers(model, common, _DRIFT_GAIN / memory, width, has_been_far=True)
    rows, peers = peers.completed(rows._replace(is_peer=is_peer), family)
    finding = Finding(common, "no common movement", True, _APART)
    return peers._replace(has_been_far=False), rows, [] if is_shared else [finding]


def _first_component(u: Floats) -> tuple[Floats, bool]:
    """Return each stream's correlation with the first principal component.

    Also say whether that component is clearly larger than independent streams give.
    """
    count = np.isfinite(u).sum(axis=0)
    known = np.nan_to_num(u) / np.sqrt(np.maximum(np.nansum(u**2, axis=0), 1e-300))
    _, [size], [direction] = randomized_svd(known, 1, random_state=0)
    n_streams, rho = np.count_nonzero(count), np.median(correlation(u)[count > 0])
    n_rows = max(count.max() * (1 - rho**2) / (1 + rho**2), FEWEST_ROWS)
    by_chance = (1 + np.sqrt(n_streams / n_rows)) ** 2  # Marchenko and Pastur's edge
    is_shared = size**2 - by_chance > _LEAST_CORRELATION * (n_streams - 1)
    return size * direction * (count > 0), bool(is_shared)


def _rescaled(model: PeerModel) -> PeerModel:
    """Return the model with the movement in the units and sign of a typical stream."""
    loading = model.loading[model.loading != 0]
    check_enough_peers(len(loading))
    typical = np.copysign(np.median(abs(loading)), np.sign(loading).sum())
    return model._replace(loading=model.loading / typical)


def _on_links(rows: Rows, family: Family) -> Floats:
    z = np.empty_like(rows.x)
    for member, streams in groups(family, z.shape[1]):
        own = rows.of_streams(streams)
        z[:, streams] = on_link(link_of(member), own, own.x)
    return z


def _with_covariate(rows: Rows, movement: Floats) -> Rows:
    """Return the rows with the movement as their last covariate; 0 if not known."""
    earlier = [] if rows.covariates is None else [rows.covariates]
    return rows._replace(
        covariates=np.column_stack([*earlier, np.nan_to_num(movement)])
    )
