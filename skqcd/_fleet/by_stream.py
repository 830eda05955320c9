"""Parameters given by stream, for a group that has only some of the fleet's streams."""

from collections.abc import Collection, Hashable
from typing import Any

from skqcd._detectors.base import BaseCUSUM
from skqcd._fitting.settings import BY_STREAM, is_by_stream
from skqcd.bounds import RollingBounds


def narrow(
    detector: Any, own: Collection[Hashable], others: Collection[Hashable] | None
) -> None:
    """Take the names of ``others`` out of the dicts; if None, all but its ``own``.

    What is left over is no stream of any group, and so the detector will refuse it.
    """
    if not isinstance(detector, BaseCUSUM) or isinstance(
        detector.bounds, RollingBounds
    ):
        return  # Streams may join those, and then need their values.

    def is_kept(name: Hashable) -> bool:
        column = name.partition("=")[0] if isinstance(name, str) else name
        if name in own or column in own:
            return True
        return others is not None and name not in others and column not in others

    for parameter, given in detector.get_params().items():
        if parameter.removeprefix("bounds__") in BY_STREAM and is_by_stream(given):
            kept = {name: value for name, value in given.items() if is_kept(name)}
            detector.set_params(**{parameter: kept})
