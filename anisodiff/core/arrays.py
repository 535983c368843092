"""Array types shared by every layer."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float32]
BoolArray = NDArray[np.bool_]
Spacing = tuple[float, ...]  # voxel sizes in mm
Affine = NDArray[np.float64]
Scalar = TypeVar("Scalar", bound=np.generic)
