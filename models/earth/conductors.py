"""The response of a conducting sphere or cylinder in a uniform field, as a fraction U of its limit.

For a body of radius a and conductivity σ, β² = σ·μ₀·a² (s) and z = √(iωβ²). Times and frequencies
enter only as t/β² and ωβ².
"""

from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Complexes, Floats
from ..constants import MU0

Shape = Literal["sphere", "cylinder"]

# Both are U = I(ν+1, z)/I(ν−1, z), with these orders ν of the modified Bessel function.
_ORDER = {"sphere": 1.5, "cylinder": 1.0}
_DEPTH_POWER = {"sphere": 3, "cylinder": 2}
_DETECTABLE_FRACTION = 0.1
_MODES = 400
# Earlier than this t/β² the modes converge slowly, and the expansion in √t is exact to 1e-12.
_EARLY = 1e-4
# Beyond this |z| the expansion in 1/z is exact to 1e-12.
_LARGE = 1e3
# U = 1 + Σ cₙ/zⁿ for large z, n from 1. The sphere's series ends by itself.
_EXPANSION = {"sphere": (-3.0, 3.0), "cylinder": (-2.0, 1.0, 1 / 4, 1 / 4, 25 / 64, 13 / 16)}


def diffusion_time(conductivity: float, radius: float) -> float:
    """β² = σ·μ₀·a², in s."""
    return float(conductivity * MU0 * radius**2)


def time_constant(shape: Shape, beta2: float) -> float:
    """τ of the slowest mode in s: β²/π² for a sphere, β²/2.405² for a cylinder."""
    return beta2 / float(_eigenvalues(shape)[0])


def required_sensitivity(shape: Shape, radius: float, depth: float) -> float:
    """0.1·(a/h)ⁿ: the fraction of the primary field that must be resolved, for U = 1."""
    return _DETECTABLE_FRACTION * (radius / depth) ** _DEPTH_POWER[shape]


def dc_response(shape: Shape, contrast: float) -> float:
    """(K−1)/(K+2) for a sphere and (K−1)/(K+1) for a cylinder, K the body's conductivity over the host's."""
    return (contrast - 1) / (contrast + _DEPTH_POWER[shape] - 1)


def frequency_response(shape: Shape, omega_beta2: ArrayLike) -> Complexes:
    """U = 1 + 3/z² − 3·coth(z)/z for a sphere and I₂(z)/I₀(z) for a cylinder."""
    return _response_and_slope(shape, omega_beta2)[0]


def laplace_response(shape: Shape, s_beta2: Complexes) -> Complexes:
    """U for any s off the negative real axis."""
    z, order = np.sqrt(s_beta2), _ORDER[shape]
    near = np.where(np.abs(z) > _LARGE, 1.0, z)
    far = 1 + sum(term / z**power for power, term in enumerate(_EXPANSION[shape], 1))
    return np.asarray(
        np.where(np.abs(z) > _LARGE, far, special.ive(order + 1, near) / special.ive(order - 1, near))
    )


def frequency_resolving_power(shape: Shape, omega_beta2: ArrayLike) -> Complexes:
    """β²·∂U/∂β² in the frequency domain."""
    return _response_and_slope(shape, omega_beta2)[1]


def step_response(shape: Shape, t_over_beta2: ArrayLike) -> Floats:
    """U = Σ w/λₙ²·exp(−λₙ²·t/β²) after a step-off: w = 6, λₙ = nπ (sphere); w = 4, J₀(λₙ) = 0 (cylinder)."""
    x = np.atleast_1d(np.asarray(t_over_beta2, dtype=float))
    squares = _eigenvalues(shape)
    late = np.exp(-np.outer(x, squares)) @ (4 * _ORDER[shape] / squares)
    return np.asarray(np.where(x < _EARLY, 1 + _early_terms(shape, x)[0].sum(axis=1), late))


def step_resolving_power(shape: Shape, t_over_beta2: ArrayLike) -> Floats:
    """β²·∂U/∂β² after a step-off."""
    x = np.atleast_1d(np.asarray(t_over_beta2, dtype=float))
    late = 4 * _ORDER[shape] * x * np.exp(-np.outer(x, _eigenvalues(shape))).sum(axis=1)
    terms, powers = _early_terms(shape, x)
    return np.asarray(np.where(x < _EARLY, -terms @ powers, late))


def shape_ratio(t_over_beta2: ArrayLike) -> Floats:
    """U of the cylinder over U of the sphere after a step-off, still finite where both underflow."""
    x = np.atleast_1d(np.asarray(t_over_beta2, dtype=float))
    early = np.minimum(x, 10.0)  # from there on only the slowest mode of each is left
    gap = _eigenvalues("sphere")[0] - _eigenvalues("cylinder")[0]
    with np.errstate(over="ignore"):
        ratio: Floats = (
            step_response("cylinder", early) / step_response("sphere", early) * np.exp(gap * (x - early))
        )
    return ratio


@cache
def _eigenvalues(shape: Shape) -> Floats:
    roots = np.pi * np.arange(1, _MODES + 1) if shape == "sphere" else special.jn_zeros(0, _MODES)
    return np.asarray(roots**2, dtype=float)


def _early_terms(shape: Shape, x: Floats) -> tuple[Floats, Floats]:
    """The terms cₙ·x^(n/2)/Γ(1 + n/2), which are the transforms of cₙ/zⁿ, and their powers of x."""
    powers = np.arange(1, len(_EXPANSION[shape]) + 1) / 2
    terms = np.minimum(x, _EARLY)[:, None] ** powers * _EXPANSION[shape] / special.gamma(1 + powers)
    return terms, powers


def _response_and_slope(shape: Shape, omega_beta2: ArrayLike) -> tuple[Complexes, Complexes]:
    x = np.atleast_1d(np.asarray(omega_beta2, dtype=float))
    order, z = _ORDER[shape], np.sqrt(1j * x)
    response, slope = np.empty_like(z), np.empty_like(z)
    small, large = x < 1, np.abs(z) > _LARGE
    middle = ~small & ~large

    # The continued fraction of the Bessel ratio keeps the real part, which goes as x², to full precision.
    z2 = 1j * x[small]
    tail, tail_slope = np.zeros_like(z2), np.zeros_like(z2)
    for level in range(12, 0, -1):
        below = 2 * (order + level) + tail
        tail, tail_slope = z2 / below, z2 * (below - tail_slope) / below**2
    response[small] = tail / (2 * order + tail)
    slope[small] = 2 * order * tail_slope / (2 * order + tail) ** 2

    ratio = special.ive(order, z[middle]) / special.ive(order - 1, z[middle])
    response[middle] = 1 - 2 * order * ratio / z[middle]
    slope[middle] = order * (ratio**2 - response[middle])

    n = np.arange(1, len(_EXPANSION[shape]) + 1)
    terms = (1 / z[large, None]) ** n * _EXPANSION[shape]
    response[large], slope[large] = 1 + terms.sum(axis=1), -terms @ (n / 2)
    return response, slope
