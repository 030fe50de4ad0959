"""A problem as a sum of Kronecker products, read off its coefficients.

If k = k₀ Πⱼ μⱼ(xⱼ), every line along an axis has the operator of the line through the first grid
point, times the μ of the other axes. The velocity and the reaction have to follow the same μ.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .grid import Field, Index
from .lines import Line
from .sparse import Box, assemble

_ROUNDING = 2e-14


def _line(values: np.ndarray, axis: int, through: Sequence[Any] = (0, 0, 0)) -> np.ndarray:
    point = enumerate(through[: values.ndim])
    return values[tuple(slice(None) if i == axis else slice(j, j + 1) for i, j in point)]


def _equal(values: np.ndarray, model: np.ndarray) -> bool:
    return bool((abs(values - model) <= _ROUNDING * abs(values)).all())


def _line_matrix(line: Line, i: int, ndim: int, diagonal: np.ndarray) -> sp.csr_matrix:
    def bands(box: Box) -> list[np.ndarray]:
        (rows,) = box
        where: list[Index] = [range(1)] * ndim
        where[i] = line.axis.around(rows, line.halo)
        k, v = (None if c is None else c.on(where).ravel() for c in (line.k, line.v))
        return [line.band(rows, k, v), diagonal[None, rows.start : rows.stop]]

    return assemble([line.axis], bands, 0, line.axis.points, len(line.scheme.table.A_interior))


def separate(
    lines: Sequence[Line], reaction: Field
) -> list[tuple[sp.csr_matrix, np.ndarray]] | None:
    """(Kᵢ, mᵢ) for each axis, or None if the coefficients do not separate."""
    ndim, one = len(lines), np.ones((1,) * len(lines))
    k = one if lines[0].k is None else lines[0].k.everywhere()
    mu = [_line(k, i) / k.flat[0] for i in range(ndim)]
    product = math.prod(mu, start=one)
    if not _equal(k, k.flat[0] * product):
        return None
    for i, line in enumerate(lines):
        if line.v is not None:
            v = line.v.everywhere()
            if not _equal(v, _line(v, i) * (product / mu[i])):
                return None
    rate = reaction.everywhere() / product
    lowest = np.unravel_index(np.argmin(rate), rate.shape)
    # Through its minimum, a rate that is nowhere negative splits into such parts.
    parts = [_line(rate, i, lowest) - rate[lowest] * (1 - 1 / ndim) for i in range(ndim)]
    if not (abs(rate - sum(parts)) <= _ROUNDING * sum(map(abs, parts))).all():
        return None
    factors = []
    for i, line in enumerate(lines):
        m = line.axis.weights(range(line.axis.points)) * mu[i].ravel()
        factors.append((_line_matrix(line, i, ndim, m * parts[i].ravel()), m))
    return factors
