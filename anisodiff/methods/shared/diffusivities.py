"""The diffusivities g, as pointwise formulas of r² = (s/k)², each scaled so that g(0) = 1.

In an image, div(g∇u) diffuses by g along an edge and by Φ'' = (s·g)′ across it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from anisodiff.backends.pointwise import Formula, Value, decay, maximum, minimum, sqrt, where
from anisodiff.core.errors import ParameterError
from anisodiff.methods.shared.algebra import natural_log

UserFunction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Diffusivity:
    g: Formula
    across: Formula


def _exp_across(r2: Value) -> Value:
    return (1.0 - 2.0 * minimum(r2, 80.0)) * decay(r2)


def _rational(r2: Value) -> Value:
    return 1.0 / (1.0 + r2)


def _rational_across(r2: Value) -> Value:
    g = _rational(r2)
    return g * (2.0 * g - 1.0)


def _geman_reynolds(r2: Value) -> Value:
    g = _rational(r2)
    return g * g


def _geman_reynolds_across(r2: Value) -> Value:
    return _geman_reynolds(r2) * (4.0 * _rational(r2) - 3.0)


def _tikhonov(r2: Value) -> Value:
    return 1.0 + 0.0 * r2


def _green(r2: Value) -> Value:
    """tanh(r)/r, by its series where the quotient would lose its digits."""
    small, r = minimum(r2, 0.04), sqrt(maximum(r2, 0.04))
    series = 1.0 + small * (-1.0 / 3.0 + small * (2.0 / 15.0 - small * (17.0 / 315.0)))
    e = decay(2.0 * r)
    return where(r2 < 0.04, series, (1.0 - e) / ((1.0 + e) * r))


def _green_across(r2: Value) -> Value:
    e = decay(2.0 * sqrt(r2))
    return 4.0 * e / ((1.0 + e) * (1.0 + e))


def _aubert(r2: Value) -> Value:
    return 1.0 / sqrt(1.0 + r2)


def _aubert_across(r2: Value) -> Value:
    return _aubert(r2) * _rational(r2)


def _rudin(r2: Value) -> Value:
    return 1.0 / sqrt(maximum(r2, 1.0))


def _rudin_across(r2: Value) -> Value:
    return where(r2 < 1.0, 1.0, 0.0)


def _alvarez(r2: Value) -> Value:
    """The one g for which Φ'' = (1 − h)·g, where h rises linearly from 0 at k to 1 at 2k."""
    r = sqrt(maximum(r2, 1.0))
    ramp = minimum(r, 2.0)
    return ramp * ramp * decay(ramp - 1.0) / r


def _alvarez_across(r2: Value) -> Value:
    return _alvarez(r2) * minimum(maximum(2.0 - sqrt(r2), 0.0), 1.0)


def _tukey(r2: Value) -> Value:
    root = maximum(1.0 - 0.5 * r2, 0.0)
    return root * root


def _tukey_across(r2: Value) -> Value:
    return maximum(1.0 - 0.5 * r2, 0.0) * (1.0 - 2.5 * r2)


def _fourth_power(r2: Value) -> Value:
    bounded = minimum(maximum(r2, 1e-3), 1e8)
    return bounded * bounded


def _weickert_exp(r2: Value) -> Value:
    """exp(−rᵅ/α) with α = 4."""
    bounded = minimum(r2, 18.0)
    return decay(0.25 * bounded * bounded)


def _weickert_exp_across(r2: Value) -> Value:
    return _weickert_exp(r2) * (1.0 - _fourth_power(r2))


def _saturation(x: Value) -> Value:
    """1 − exp(−x), by its series where the difference would lose its digits."""
    small = minimum(x, 0.02)
    return where(x < 0.02, small * (1.0 - small * (0.5 - small * (1.0 / 6.0))), 1.0 - decay(x))


def _weickert(r2: Value) -> Value:
    """1 − exp(−1/r²ᵐ) with m = 2."""
    return _saturation(1.0 / _fourth_power(r2))


def _weickert_across(r2: Value) -> Value:
    x = 1.0 / _fourth_power(r2)
    return _weickert(r2) - 4.0 * x * decay(x)


def _power(r2: Value, exponent: Value) -> Value:
    """r to a power, kept between exp(−40) and exp(40)."""
    logarithm = exponent * natural_log(sqrt(minimum(maximum(r2, 1e-10), 1e10)))
    small = decay(minimum(abs(logarithm), 40.0))
    return where(logarithm < 0.0, small, 1.0 / small)


@cache
def _weickert_exp_with(alpha: float) -> Diffusivity:
    def g(r2: Value) -> Value:
        return decay(_power(r2, alpha) / alpha)

    def across(r2: Value) -> Value:
        return g(r2) * (1.0 - _power(r2, alpha))

    return Diffusivity(g, across)


@cache
def _weickert_with(m: float) -> Diffusivity:
    def g(r2: Value) -> Value:
        return _saturation(_power(r2, -2.0 * m))

    def across(r2: Value) -> Value:
        x = _power(r2, -2.0 * m)
        return _saturation(x) - 2.0 * m * x * decay(x)

    return Diffusivity(g, across)


# Those that take an exponent. With their usual ones, the forms above are faster.
POWER_LAWS = {"weickert-exp": _weickert_exp_with, "weickert": _weickert_with}

DIFFUSIVITIES = {
    "exp": Diffusivity(decay, _exp_across),
    "rational": Diffusivity(_rational, _rational_across),
    "geman-reynolds": Diffusivity(_geman_reynolds, _geman_reynolds_across),
    "tikhonov": Diffusivity(_tikhonov, _tikhonov),
    "green": Diffusivity(_green, _green_across),
    "aubert": Diffusivity(_aubert, _aubert_across),
    "rudin": Diffusivity(_rudin, _rudin_across),
    "alvarez": Diffusivity(_alvarez, _alvarez_across),
    "tukey": Diffusivity(_tukey, _tukey_across),
    "weickert-exp": Diffusivity(_weickert_exp, _weickert_exp_across),
    "weickert": Diffusivity(_weickert, _weickert_across),
}


def diffusivity_of(choice: str | UserFunction | None, exponent: float | None = None) -> Diffusivity:
    """A diffusivity by name, or from a function of r = s/k. The latter runs in numpy only."""
    if exponent is not None:
        return POWER_LAWS[str(choice)](exponent)
    if not callable(choice):
        return DIFFUSIVITIES[str(choice)]

    def g(r2: Value) -> Value:
        returned = choice(np.sqrt(r2))
        try:
            values = np.broadcast_to(np.asarray(returned, np.float32), np.shape(r2))
        except (TypeError, ValueError):
            values = np.full(1, np.nan, np.float32)
        if not np.all((values >= 0) & (values <= 1 + 1e-6)):
            raise ParameterError("a diffusivity function must return values from 0 to 1")
        return values

    def across(r2: Value) -> Value:
        return (1.01 * g(1.01**2 * r2) - 0.99 * g(0.99**2 * r2)) / 0.02

    return Diffusivity(g, across)
