"""Array aliases used in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]
#: A number inside a kernel, or an array of them outside: what a `formula` takes.
Reals = Any
