"""Bindings of the vector updates of CG (vectors.c)."""

import numpy as np

from .._method import Vector
from .library import call


def dot(a: Vector, b: Vector, weights: Vector | None = None) -> float:
    """The sum of ``weights * a * b``."""
    result = np.zeros(1)
    call("sbp_dot", len(a), a, b, weights, result)
    return float(result[0])


def reduce(r: Vector, alpha: float, q: Vector) -> float:
    """``r -= alpha * q``; returns ``r @ r``."""
    square = np.zeros(1)
    call("sbp_reduce", len(r), float(alpha), q, r, square)
    return float(square[0])


def advance(x: Vector, alpha: float, p: Vector, beta: float, z: Vector) -> None:
    """``x += alpha * p``, and then ``p = z + beta * p``."""
    call("sbp_advance", len(x), float(alpha), float(beta), z, p, x)
