"""The explicit inverses of Appendices A and D.

The paper's sequences grow like φⁱ and ψⁱ and overflow near n = 300. Here each is divided by its
growth, and the powers left over have exponents that are never positive.
"""

from typing import Any

import numpy as np

from ..discretize import SBPOperator
from .verdicts import require_operator

_PHI = 4 + np.sqrt(15.0)
_PSI = 7 + np.sqrt(48.0)


def _indices(op: SBPOperator, *indices: Any, second: bool = False) -> list[np.ndarray]:
    require_operator(op)
    if op.order > 4 or (second and op._variable):
        raise ValueError(
            "closed forms exist for the constant-coefficient operators of orders 2 and 4; "
            f"for {op!r} use {'HeatInverse' if second else 'AdvectionInverse'}"
        )
    arrays = [np.asarray(index) for index in indices]
    for array in arrays:
        if array.size and array.dtype.kind not in "iu":
            raise TypeError(f"indices must be integers, not {array.dtype.name} values")
        if ((array < 0) | (array >= op.points)).any():
            raise ValueError(f"indices must lie between 0 and {op.points - 1}")
    return [array.astype(np.int64) for array in arrays]


def _sign(i: Any) -> Any:
    return 1 - 2 * (i % 2)


def _nu(n: int, j: Any) -> Any:
    """ν at n/2 - j over φ^(n/2). For odd n, φᵐ - φ⁻ᵐ takes the place of νₘ = φᵐ + φ⁻ᵐ."""
    return _PHI**-j + _sign(n) * _PHI ** (j - n)


def _last_row(n: int, j: np.ndarray) -> np.ndarray:
    """The last row of the (4,2) Q̄⁻¹, which is 12𝒜ⱼ/𝒟ₙ but for its ends."""
    first, second = _nu(n, 1), _nu(n, 2)
    row = 2 * (np.where(j % 2, first, second) - _nu(n, j)) / (first + second)
    edge = 12 / 59 * (9 * first + 4 * second) / (first + second)
    last = 1 - _sign(n)
    return np.select(
        [j == 0, j == 1, j == n - 1, j == n], [0, edge, last + _sign(n) * edge, last], row
    )


def _B(j: np.ndarray) -> np.ndarray:
    """ℬⱼ/φʲ. With ℬ₀ = 0 and ℬ₁ = 3/59 the interior formula covers the edges too."""
    decay = _PHI**-j
    scaled = 1 / _PHI - 1 / _PHI**2 + (_PHI - _PHI**2) * decay**2 - 6 * _sign(j) * decay
    return np.select([j == 0, j == 1], [0, 3 / 59 / _PHI], scaled / 60)


def G1_entries(op: SBPOperator, i: Any, j: Any) -> np.ndarray:
    """Entries of G₁, which is Q̄⁻¹ behind a zero first row and column, in closed form.

    Parameters
    ----------
    op : SBPOperator
        Of order 2 or 4, on any number of points.
    i, j : int or array of int
        Grid indices from 0 to n = ``op.points - 1``, broadcast against each other.

    Notes
    -----
    The paper gives the (4,2) case for even n. For odd n the same formulas hold with
    φᵐ - φ⁻ᵐ in place of νₘ in 𝒜, 𝒞 and 𝒟. The upper triangle follows from the lower one, since
    G₁ + G₁ᵀ = a aᵀ for the last row a.
    """
    i, j = _indices(op, i, j)
    if op.order == 2:
        return (np.where(j <= i, 1.0, _sign(i + j)) - _sign(j))[()]
    n, low, high = op.points - 1, np.minimum(i, j), np.maximum(i, j)
    D = (_nu(n, 1) + _nu(n, 2)) / 10
    lower = _last_row(n, low) - 12 * _B(low) * _B(n - high) * _PHI ** (low - high) / D**2
    both = _last_row(n, i) * _last_row(n, j)
    return np.select([i > j, i < j], [lower, both - lower], both / 2)[()]


def b_entries(op: SBPOperator, j: Any) -> np.ndarray:
    """Entries of b in Q̃⁻¹ = G₁ - 1bᵀ/σ, in closed form. The parameters are as in `G1_entries`."""
    require_operator(op)
    return 1 - G1_entries(op, op.points - 1, j)


def _P(i: Any) -> np.ndarray:
    """𝒫ᵢ/ψⁱ. With 𝒫₀ = 0 and 𝒫₁ = 1 the interior formula covers the edges too."""
    scaled = (51 - 2 / _PSI) / _PSI**2 - (51 - 2 * _PSI) * _PSI ** (2 - 2 * i)
    return np.select([i == 0, i == 1], [0, 1 / _PSI], scaled / (_PSI - 1 / _PSI))


def _PP_over_Q(n: int, low: Any, high: Any) -> np.ndarray:
    """𝒫_low 𝒫_(n-high) / 𝒬ₙ for low ≤ high."""
    Q = (2 / _PSI - 51) ** 2 / _PSI**4 - (2 * _PSI - 51) ** 2 * _PSI ** (4 - 2 * n)
    return _P(low) * _P(n - high) * _PSI ** (low - high) * (_PSI - 1 / _PSI) / Q


def G2_entries(op: SBPOperator, i: Any, j: Any) -> np.ndarray:
    """Entries of G₂, which is Ā⁻¹ inside a border of zeros, in closed form.

    Parameters
    ----------
    op : SBPOperator
        Any variant of order 2, or order 4, with a constant coefficient.
    i, j : int or array of int
        Grid indices from 0 to n = ``op.points - 1``, broadcast against each other.
    """
    i, j = _indices(op, i, j, second=True)
    n, low, high = op.points - 1, np.minimum(i, j), np.maximum(i, j)
    G = low * ((n - high) / n)
    if op.variant == "wide20":
        G = G * (1 + _sign(i + j))
    if op.order == 4:
        corner = (i == j) & ((i == 1) | (i == n - 1))
        G = G - np.where(corner, _PP_over_Q(n, 1, 2) / 2 + 11 / 118, _PP_over_Q(n, low, high))
    return (op.h * G)[()]


def b_left_entries(op: SBPOperator, i: Any) -> np.ndarray:
    """Entries of b_L in Theorem 3.1, in closed form; b_R is its mirror image.

    The parameters are as in `G2_entries`.
    """
    (i,) = _indices(op, i, second=True)
    n = op.points - 1
    if op.variant == "wide20":
        return (_sign(i) * (n - i) / n)[()]
    if op.order == 2:
        return np.select([i == 0, i == 1], [1.0, -0.5 * (op.variant == "standard")], 0.0)[()]
    second = 17 / 2 * _PP_over_Q(n, 1, 2) - 85 / 118
    return np.select([i == 0, i == 1], [1.0, second], 17 * _PP_over_Q(n, 1, i))[()]
