"""Where two conics meet: the paper's two quadratic equations in λ₁ and λ₂."""

import numpy as np

from cftwlas.solver.kernel import Value, compiled_for, kernel, where

# a x² + b xy + c y² + d x + e y + f = 0
Conic = tuple[Value, Value, Value, Value, Value, Value]
Four = tuple[Value, Value, Value, Value]


@kernel
def quartic_roots(a: Value, b: Value, c: Value, d: Value) -> Four:
    """The complex roots of x⁴ + a x³ + b x² + c x + d, by Ferrari's method."""
    shift = a / 4.0
    p = b - 6.0 * shift * shift
    q = c - shift * (2.0 * b - 8.0 * shift * shift)
    r = d - shift * (c - shift * (b - 3.0 * shift * shift))
    # The largest root m of m³ + 2p m² + (p² − 4r) m − q² splits it into two quadratics.
    third = p * p / 9.0 + 4.0 * r / 3.0
    half = p * p * p / 27.0 - 4.0 * p * r / 3.0 + q * q / 2.0
    gap = half * half - third * third * third
    cube = np.cbrt(half + where(half < 0, -1.0, 1.0) * np.sqrt(abs(gap)))
    angle = np.arctan2(np.sqrt(abs(gap)), half) / 3.0
    m = where(gap > 0, cube + third / cube, 2.0 * np.sqrt(abs(third)) * np.cos(angle)) - p / 1.5
    root = np.sqrt(abs(m))
    # q / root, in a form that also holds where both vanish
    ratio = where(
        m > 1e-6 * abs(p), q / root, where(q < 0, -1.0, 1.0) * np.sqrt(abs((m + p) ** 2 - 4.0 * r))
    )
    one, other = _square_root(-m - 2.0 * (p + ratio)), _square_root(-m - 2.0 * (p - ratio))
    return (
        (root + one) * 0.5 - shift,
        (root - one) * 0.5 - shift,
        (other - root) * 0.5 - shift,
        (-other - root) * 0.5 - shift,
    )


@kernel
def _square_root(real: Value) -> Value:
    return np.sqrt(abs(real)) * where(real < 0, 1j, 1.0 + 0j)


@kernel
def _meeting_point(
    inverse_y: Value, quartic: tuple[Value, ...], over: tuple[Value, ...], under: tuple[Value, ...]
) -> tuple[Value, Value]:
    y = _ratio(1.0, inverse_y)
    k4, k3, k2, k1, k0 = quartic
    slope = ((4.0 * k4 * y + 3.0 * k3) * y + 2.0 * k2) * y + k1
    y = y - _ratio((((k4 * y + k3) * y + k2) * y + k1) * y + k0, slope)  # one step of Newton's
    x = _ratio((over[0] * y + over[1]) * y + over[2], under[0] * y + under[1])
    return -x.real, y.real


def _ratio(over: Value, under: Value) -> Value:
    return over / under


@compiled_for(_ratio)
def _compiled_ratio(over: Value, under: Value) -> Value:
    """NaN for a zero divisor, where Numba's own complex division raises."""
    return over * under.conjugate() * (1.0 / (under.real**2 + under.imag**2))


@kernel
def intersections(first: Conic, second: Conic) -> Four:
    """Four points (x, y). Noise makes true ones complex, so those count by their real parts.

    A point is NaN where the quartic degenerates.
    """
    a1, b1, c1, d1, e1, f1 = first
    a2, b2, c2, d2, e2, f2 = second
    # Without x²: x = −over(y) / under(y). Their resultant is over² − under · rest.
    o2, o1, o0 = a1 * c2 - a2 * c1, a1 * e2 - a2 * e1, a1 * f2 - a2 * f1
    u1, u0 = a1 * b2 - a2 * b1, a1 * d2 - a2 * d1
    r3, r2 = b1 * c2 - b2 * c1, b1 * e2 + d1 * c2 - b2 * e1 - d2 * c1
    r1, r0 = b1 * f2 + d1 * e2 - b2 * f1 - d2 * e1, d1 * f2 - d2 * f1
    k4, k3 = o2 * o2 - u1 * r3, 2.0 * o2 * o1 - u1 * r2 - u0 * r3
    k2 = o1 * o1 + 2.0 * o2 * o0 - u1 * r1 - u0 * r2
    k1, k0 = 2.0 * o1 * o0 - u1 * r0 - u0 * r1, o0 * o0 - u0 * r0
    # The formula is exact for the largest roots, and the wanted one is small: solve for 1 / y.
    roots = quartic_roots(k1 / k0, k2 / k0, k3 / k0, k4 / k0)
    quartic, over, under = (k4, k3, k2, k1, k0), (o2, o1, o0), (u1, u0)
    return (
        _meeting_point(roots[0], quartic, over, under),
        _meeting_point(roots[1], quartic, over, under),
        _meeting_point(roots[2], quartic, over, under),
        _meeting_point(roots[3], quartic, over, under),
    )
