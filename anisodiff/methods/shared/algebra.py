"""Pointwise formulas on symmetric 3×3 tensors, in closed form.

Directions are held as projectors v·vᵀ, never as vectors. A projector has no sign to choose, and
where two eigenvalues coincide it fades into the mean of the two, so nothing jumps.
"""

from anisodiff.backends.pointwise import Tensor, Value, Values, Vector, minimum, sqrt, where

TINY = 1e-30
# The largest root of x³ − 3x = s, for s from 0 to 2, as a polynomial in s. It is within 10⁻⁷.
_ROOT = (
    *(8.56061732e-6, -9.16082702e-5, 4.78746802e-4, -1.78406737e-3),
    *(6.09490626e-3, -0.0240367143, 0.166664568, 1.73205086),
)


def natural_log(x: Value) -> Value:
    """ln x for x from 10⁻⁵ to 10⁵, by the series of artanh on its sixteenth root."""
    root = sqrt(sqrt(sqrt(sqrt(x))))
    z = (root - 1.0) / (root + 1.0)
    s = z * z
    return 32.0 * z * (1.0 + s * (1.0 / 3.0 + s * (0.2 + s * (1.0 / 7.0 + s * (1.0 / 9.0)))))


def dot(v: Vector, w: Vector) -> Value:
    return v[0] * w[0] + v[1] * w[1] + v[2] * w[2]


def squared_length(v: Vector) -> Value:
    return dot(v, v)


def applied(a: Tensor, v: Vector) -> Vector:
    """A·v."""
    return dot((a[0], a[3], a[4]), v), dot((a[3], a[1], a[5]), v), dot((a[4], a[5], a[2]), v)


def outer(v: Vector) -> Tensor:
    return v[0] * v[0], v[1] * v[1], v[2] * v[2], v[0] * v[1], v[0] * v[2], v[1] * v[2]


def trace(a: Tensor) -> Value:
    return a[0] + a[1] + a[2]


def contract(a: Tensor, b: Tensor) -> Value:
    """trace(A·B). With a projector and a Hessian, the second derivative in that direction."""
    diagonal = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    return diagonal + 2.0 * (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


def scaled(x: Value, a: Tensor) -> Tensor:
    return x * a[0], x * a[1], x * a[2], x * a[3], x * a[4], x * a[5]


def shifted(a: Tensor, x: Value) -> Tensor:
    """A + x·I."""
    return a[0] + x, a[1] + x, a[2] + x, a[3], a[4], a[5]


def blend(x: Value, a: Tensor, y: Value, b: Tensor) -> Tensor:
    """x·A + y·B."""
    return tuple(x * p + y * q for p, q in zip(a, b, strict=True))


def anticommutator(a: Tensor, b: Tensor) -> Tensor:
    """A·B + B·A."""
    return (
        2.0 * (a[0] * b[0] + a[3] * b[3] + a[4] * b[4]),
        2.0 * (a[3] * b[3] + a[1] * b[1] + a[5] * b[5]),
        2.0 * (a[4] * b[4] + a[5] * b[5] + a[2] * b[2]),
        (a[0] + a[1]) * b[3] + a[3] * (b[0] + b[1]) + a[4] * b[5] + a[5] * b[4],
        (a[0] + a[2]) * b[4] + a[4] * (b[0] + b[2]) + a[3] * b[5] + a[5] * b[3],
        (a[1] + a[2]) * b[5] + a[5] * (b[1] + b[2]) + a[3] * b[4] + a[4] * b[3],
    )


def squared(a: Tensor) -> Tensor:
    """A·A."""
    return (
        a[0] * a[0] + a[3] * a[3] + a[4] * a[4],
        a[3] * a[3] + a[1] * a[1] + a[5] * a[5],
        a[4] * a[4] + a[5] * a[5] + a[2] * a[2],
        (a[0] + a[1]) * a[3] + a[4] * a[5],
        (a[0] + a[2]) * a[4] + a[3] * a[5],
        (a[1] + a[2]) * a[5] + a[3] * a[4],
    )


def adjugate(a: Tensor) -> Tensor:
    return (
        a[1] * a[2] - a[5] * a[5],
        a[0] * a[2] - a[4] * a[4],
        a[0] * a[1] - a[3] * a[3],
        a[4] * a[5] - a[3] * a[2],
        a[3] * a[5] - a[1] * a[4],
        a[3] * a[4] - a[0] * a[5],
    )


def inverse(a: Tensor) -> Tensor:
    """Of a positive definite tensor, through L·D·Lᵀ: the determinant would cancel in float32."""
    d0 = 1.0 / a[0]
    l10, l20 = a[3] * d0, a[4] * d0
    d1 = 1.0 / (a[1] - l10 * a[3])
    rest = a[5] - l20 * a[3]
    l21 = rest * d1
    d2 = 1.0 / (a[2] - l20 * a[4] - l21 * rest)
    m = l10 * l21 - l20
    return (
        d0 + l10 * l10 * d1 + m * m * d2,
        d1 + l21 * l21 * d2,
        d2,
        -l10 * d1 - m * l21 * d2,
        m * d2,
        -l21 * d2,
    )


def direction(v: Vector) -> Tensor:
    """The projector on a vector's direction; zero for a zero vector."""
    return scaled(1.0 / (squared_length(v) + TINY), outer(v))


def split_plane(a: Tensor, blur: Value) -> Values:
    """A tensor in the plane of the last two axes, as (mean, gap, axes).

    Its eigenvalues there are mean ± gap, and their projectors are (I ± axes)/2. As the
    gap falls under `blur`, the axes fade to zero.
    """
    normal = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    along = contract(a, normal)
    mean = 0.5 * (trace(a) - along)
    rest = blend(1.0, a, -1.0, anticommutator(a, normal))
    deviator = shifted(blend(1.0, rest, along + mean, normal), -mean)
    gap2 = 0.5 * contract(deviator, deviator)
    return mean, sqrt(gap2), scaled(1.0 / sqrt(gap2 + blur * blur + TINY), deviator)


def eigensystem(a: Tensor) -> Values:
    """The eigenvalues of a tensor, largest first, and their projectors.

    One eigenvalue always stands clear of the others, unless all are equal. It is a simple root of
    the characteristic cubic, and the other two are a problem in the plane across it.
    """
    centre = trace(a) * (1.0 / 3.0)
    deviator = shifted(a, -centre)
    spread = sqrt(contract(deviator, deviator) * (1.0 / 6.0) + TINY)
    b = scaled(1.0 / spread, deviator)
    cofactors = adjugate(b)
    determinant = b[0] * cofactors[0] + b[3] * cofactors[3] + b[4] * cofactors[4]

    size, x = minimum(abs(determinant), 2.0), _ROOT[0]
    for coefficient in _ROOT[1:]:
        x = x * size + coefficient
    is_lowest = determinant < 0.0  # whether the lone eigenvalue is the smallest
    apart = where(is_lowest, -x, x)
    unscaled = adjugate(shifted(b, -apart))
    lone = scaled(1.0 / trace(unscaled), unscaled)

    rest = shifted(blend(1.0, b, -1.5 * apart, lone), 0.5 * apart)  # the deviator in the plane
    rest = blend(1.0, rest, -contract(rest, lone), lone)  # without what rounding left across it
    gap2 = 0.5 * contract(rest, rest)
    gap, half_plane = sqrt(gap2), shifted(scaled(-0.5, lone), 0.5)
    lean = 0.5 / sqrt(gap2 + 1e-8)
    upper, lower = blend(1.0, half_plane, lean, rest), blend(1.0, half_plane, -lean, rest)
    high, low = gap - 0.5 * apart, -gap - 0.5 * apart
    values = _chosen(is_lowest, (high, low, apart), (apart, high, low))
    projectors = zip((upper, lower, lone), (lone, upper, lower), strict=True)
    return (
        tuple(centre + spread * value for value in values),
        tuple(_chosen(is_lowest, *pair) for pair in projectors),
    )


def _chosen(condition: Value, a: Values, b: Values) -> Values:
    return tuple(where(condition, x, y) for x, y in zip(a, b, strict=True))


def assemble(values: Vector, projectors: Values) -> Tensor:
    """The tensor with these eigenvalues and projectors."""
    two = blend(values[0], projectors[0], values[1], projectors[1])
    return blend(1.0, two, values[2], projectors[2])
