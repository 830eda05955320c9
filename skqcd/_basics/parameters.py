"""Checks of scalar parameters, with messages that name them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")
    return value


def check_integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer, {least} or more; got {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, above: float = -math.inf, below: float | None = math.inf
) -> float:
    """Accept a real number strictly between two ends; ``below=None`` admits inf."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if above < number and (below is None or number < below):
            return number
    wanted = "a finite number" if below == math.inf else "a number"
    if above > -math.inf:
        wanted += f" above {above:g}"
    if below is not None and below < math.inf:
        wanted += f" and below {below:g}"
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")
