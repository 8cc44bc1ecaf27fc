"""Names for the array types, and for JSON."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Codes = NDArray[np.uint8]
Mask = NDArray[np.bool_]


Json = dict[str, Any]  # only where JSON is read or written
