"""Pick one group of a fleet: its detector, and its rows of a long table."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from skqcd._fleet.fleet import Fleet
from skqcd._fleet.operations import find_groups
from skqcd._fleet.pivot import WideTable
from skqcd._fleet.router import Router
from skqcd._fleet.state import FleetState, as_list
from skqcd.exceptions import listing


class Subject(NamedTuple):
    """What is to be plotted. Only a fleet's group has a name."""

    estimator: Any
    X: Any
    y: Any = None
    name: str | None = None


def select_group(estimator: Any, X: Any, group: Any, y: Any = None) -> Subject:
    """Return a fleet's group with its rows, or any other estimator as it is."""
    fleet, steps = _find_fleet(estimator)
    if fleet is None:
        if group is not None:
            raise ValueError(
                f"group is for a Fleet, but this is a {type(estimator).__name__}. "
                "Leave group out, or give the fleet."
            )
        return Subject(estimator, X, y)
    state = fleet._fitted()
    key = _key_of(state, group)
    detector, by = state.groups[key].detector, as_list(state.parameters["by"])
    if detector is None:
        raise ValueError(
            f"The group {key!r} has no detector, since its rows were refused. Mend "
            f"them and fit again. {state.groups[key].error}"
        )
    labels = key if len(by) > 1 and isinstance(key, tuple) else (key,)
    name = ", ".join(f"{a}: {b}" for a, b in zip(by, labels, strict=True))
    if X is None:
        return Subject(detector, None, y, name)
    for step in steps:
        X = step.transform(X)
    wide = _rows_of(state, key, X, y)
    return Subject(detector, wide.X, wide.y, name)


def _find_fleet(estimator: Any) -> tuple[Fleet | None, list[Pipeline]]:
    """Return the fleet in a search or pipeline, if any, and the steps before it."""
    if isinstance(estimator, Pipeline):
        fleet, steps = _find_fleet(estimator[-1])
        return fleet, [estimator[:-1], *steps] if len(estimator) > 1 else steps
    if hasattr(estimator, "best_estimator_"):
        return _find_fleet(estimator.best_estimator_)
    return estimator if isinstance(estimator, Fleet) else None, []


def _key_of(state: FleetState, group: Any) -> Hashable:
    keys = [] if group is None else find_groups(state, group)
    if len(keys) != 1:
        raise ValueError(
            "This plot shows one group of a fleet. Say which, such as "
            f"group={next(iter(state.groups), None)!r}. The groups are "
            f"{listing(state.groups)}."
        )
    return keys[0]


def _rows_of(state: FleetState, key: Hashable, X: Any, y: Any) -> WideTable:
    """Return the rows that the fleet's ``predict`` would give this group's detector."""
    # The whole table is read, since the other groups' times show which rows are absent.
    call, group = state.detector_call("predict"), state.groups[key]
    router = Router(state, call, state.read(X, y))
    wide = router.route(key, group)[0] if key in router.keys else None
    if wide is None:
        raise ValueError(
            f"X has no rows of the group {key!r}. Give a long table that has some, or "
            "choose another group."
        )
    if new := wide.streams[len(group.streams) :]:  # It may refuse them, and then warns.
        taken = call(group, wide._replace(y=None))[0].streams
        wide = wide.without(tuple(name for name in new if name not in taken))
    return wide
