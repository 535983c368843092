"""The histogram of the gradient magnitude, from which k is chosen."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np

from anisodiff.core.arrays import FloatArray
from anisodiff.evaluation.display.labels import number
from anisodiff.evaluation.display.palette import ACCENT, FAINT, INK, PAPER, SECOND_ACCENT
from anisodiff.evaluation.preview.fonts import FAMILY, legible, storable

_BINS = 120
_STYLE = {
    "figure.facecolor": PAPER,
    "axes.facecolor": PAPER,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "text.color": INK,
    "text.parse_math": False,
    "font.family": FAMILY,
}


def plot_gradient_histogram(
    magnitudes: FloatArray, marks: Mapping[str, float], path: Path, title: str = ""
) -> None:
    """Write a PNG of gradient magnitudes, in intensity per mm, with a line at each named mark."""
    from matplotlib import style
    from matplotlib.figure import Figure

    values = magnitudes[np.isfinite(magnitudes)]
    marks = {name: k for name, k in marks.items() if np.isfinite(k)}
    bulk = float(np.quantile(values, 0.99)) if values.size else 0.0
    limit = 1.1 * max([bulk, *marks.values()]) or 1.0
    counts, edges = np.histogram(values, _BINS, (0, limit))
    with style.context(["default", _STYLE]):  # the user's matplotlibrc has no say
        figure = Figure(figsize=(8, 4.5), dpi=110)
        axes = figure.add_axes((0.1, 0.13, 0.86, 0.76))
        axes.stairs(100 * counts / max(values.size, 1), edges, fill=True, color="#5d6878")
        colours = cycle([ACCENT, SECOND_ACCENT, INK])
        for (name, k), colour in zip(marks.items(), colours, strict=False):
            label = f"k = {number(k)}: {legible(name, 40)}"
            if values.size:
                label += f" (above {np.mean(values < k):.0%} of the gradients)"
            axes.axvline(k, color=colour, label=label)
        if marks:
            axes.legend(loc="upper right", edgecolor="none", framealpha=0.9)
        axes.set(xlim=(0, limit), xlabel="Gradient magnitude (intensity per mm)")
        axes.set_ylabel("Share of the voxels (%)")
        axes.set_title(legible(title, 64), loc="left", fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(path, format="png", metadata={"Title": storable(title), "Software": None})
