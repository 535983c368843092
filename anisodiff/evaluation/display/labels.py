"""Numbers and parameters as a picture prints them."""

from collections.abc import Mapping

import numpy as np


def number(value: float) -> str:
    """Three significant digits, without an exponent for everyday intensities."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def listed(parameters: Mapping[str, object]) -> list[str]:
    """Each parameter that has a value, after its name."""
    return [
        f"{name} {number(float(value)) if isinstance(value, float | np.floating) else value}"
        for name, value in parameters.items()
        if value is not None
    ]
