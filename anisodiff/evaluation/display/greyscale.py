"""The range of values that is drawn from black to white."""

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.segmentation.hounsfield import is_hounsfield

Window = tuple[float, float]

CT_WINDOWS: dict[str, Window] = {
    "Soft tissue": (-160, 240),
    "Brain": (0, 80),
    "Angiography": (-100, 700),
    "Lung": (-1350, 150),
    "Bone": (-500, 1500),
}
CT_PROJECTION: Window = (0, 1200)  # from water to bone, which a ray nearly always meets
_TAIL = 0.002
# A header's window that shows less of the scan than this was not meant for these values.
_LEAST_SHOWN = 0.01


def scan_window(values: FloatArray, stated: Window | None, masked: FloatArray) -> Window:
    """The window for a scan, from samples of its finite values and of those in its mask.

    `stated` is the header's window. A CT without one is shown as soft tissue, since air and bone
    would leave the organs a few greys. White is raised where masked vessels would be glaring.
    """
    if stated is not None and np.isfinite(stated).all() and _share(values, *stated) >= _LEAST_SHOWN:
        return float(stated[0]), float(stated[1])
    low, high = CT_WINDOWS["Soft tissue"] if is_hounsfield(values) else spanning(values)
    return low, max(high, float(np.quantile(masked, 0.9))) if masked.size else high


def spanning(values: FloatArray) -> Window:
    """A window that leaves out only the extremes, and is never empty."""
    finite = values[np.isfinite(values)].astype(np.float64)
    for tail in (_TAIL, 0) if finite.size else ():
        low, high = np.quantile(finite, [tail, 1 - tail])
        if low < high:
            return float(low), float(high)
    value = float(finite[0]) if finite.size else 0.0
    return value, value + max(abs(value), 1)


def are_alike(a: Window, b: Window) -> bool:
    """Whether what both span is at least half of what either does: one window then serves both."""
    return min(a[1], b[1]) - max(a[0], b[0]) >= (max(a[1], b[1]) - min(a[0], b[0])) / 2


def _share(values: FloatArray, low: float, high: float) -> float:
    return np.count_nonzero((values > low) & (values < high)) / max(values.size, 1)
