"""Array types for annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Flags = NDArray[np.bool_]
# A NumPy array or a PyTensor variable, in code that serves both.
type Tensor = Any
