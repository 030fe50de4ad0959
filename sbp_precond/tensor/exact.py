"""Recognise a separable matrix: read one line per axis, then check every row against them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._method import Array, Vector
from ..parallel.layout import Layout
from .axis import FARTHEST, Axis, band_of, moved, wrap
from .fit import SINGULAR_ROW_SUM, Fit
from .matrix import GridMatrix

_MISMATCH = 1e-11
_ROUND_OFF = 4e-15  # as ROUNDING in fit.c


def _line(matrix: GridMatrix, axis: int, centre: Array) -> tuple[Array, Array, Array]:
    """The rows on the line through `centre`: each entry's position on it, its steps and value."""
    positions = np.arange(*matrix.active[axis])
    points = np.repeat(centre[:, None], len(positions), axis=1)
    points[axis] = positions
    owner, local = matrix.layout.locate(points)
    mine = np.flatnonzero(owner == matrix.comm.rank)
    entries = sp.coo_array(matrix.csr[local[mine]])
    parts = matrix.comm.allgather((mine[entries.row], entries.col, entries.data))
    position, column, value = (np.concatenate(part) for part in zip(*parts, strict=True))
    steps = np.array(np.unravel_index(column, matrix.grid)) - points[:, position]
    return position, wrap(steps, np.array(matrix.grid)[:, None]), value


def _read_axis(matrix: GridMatrix, axis: int, centre: Array) -> tuple[Array, Vector, Vector] | None:
    """The couplings along one line, the row sums, and the row scales, with 1 at the centre."""
    position, steps, value = _line(matrix, axis, centre)
    start, stop = matrix.active[axis]
    size, sums = np.bincount(position, abs(value)), np.bincount(position, value)
    sums[abs(sums) <= _ROUND_OFF * size] = 0
    keep = (abs(value) > 1e-14 * size[position]) & ((steps != 0).sum(axis=0) == 1)
    position, steps, value = position[keep], steps[:, keep], value[keep]
    if abs(steps).max(initial=0) > FARTHEST:
        return None

    # Across the line the stencil is the same in every row, but for the row's scale.
    across = steps[axis] == 0
    slot = abs(steps).argmax(axis=0) * (2 * FARTHEST + 1) + steps.sum(axis=0) + FARTHEST
    stencil = np.zeros(len(centre) * (2 * FARTHEST + 1))
    at_centre = across & (position == centre[axis] - start)
    stencil[slot[at_centre]] = value[at_centre]
    scale = np.ones(stop - start)
    if at_centre.any():
        aligned = value[across] * np.sign(stencil[slot[across]])
        scale = np.bincount(position[across], aligned, stop - start) / abs(stencil).sum()
        if not scale.all():
            return None
    unit = size[centre[axis] - start]
    rows = position[~across]
    columns = (rows + start + steps[axis, ~across]) % matrix.grid[axis] - start
    entries = value[~across] / scale[rows] / unit
    return band_of(rows, columns, entries, stop - start), sums / scale / unit, scale


def _assemble(
    couplings: Sequence[Array], sums: Sequence[Vector], weights: Sequence[Vector]
) -> tuple[list[Axis], bool]:
    """The axes, and whether their sum is singular."""
    total = sum(float(np.median(abs(c).sum(axis=1))) for c in couplings)
    pairs = zip(couplings, sums, strict=True)
    singular = all(
        (abs(s) <= SINGULAR_ROW_SUM * (abs(c).sum(axis=1) + total)).all() for c, s in pairs
    )
    parts = zip(couplings, sums, weights, strict=True)
    return [Axis.of(c, s * (not singular), w) for c, s, w in parts], singular


def exact_fit(matrix: GridMatrix) -> Fit | None:
    """The matrix as a row-scaled Kronecker sum, if it is one. Collective."""
    d, centre = len(matrix.grid), np.array([(a + b) // 2 for a, b in matrix.active])
    lines = [line for axis in range(d) if (line := _read_axis(matrix, axis, centre))]
    if len(lines) < d:
        return None
    couplings, sums, scales = (list(part) for part in zip(*lines, strict=True))
    # Each line's row sums hold that of the centre, which is to count only once.
    shared = sums[0][centre[0] - matrix.active[0][0]] * (d - 1) / d
    sums = [s - shared for s in sums]
    if sum(np.mean(s - c.sum(axis=1)) for c, s in zip(couplings, sums, strict=True)) < 0:
        couplings, sums = [-c for c in couplings], [-s for s in sums]

    bands = []
    for c, s, (start, _), n in zip(couplings, sums, matrix.active, matrix.grid, strict=True):
        T = c.copy()
        T[:, T.shape[1] // 2] = s - c.sum(axis=1)
        bands.append(moved(T, start, n))
    with matrix.comm.together():
        row_scale, mismatch = matrix.passes.match(matrix.active, bands, _MISMATCH)
    if (mismatch := float(matrix.comm.max(mismatch))) > _MISMATCH:
        return None
    axes, singular = _assemble(couplings, sums, [abs(scale) for scale in scales])
    quality = f"separable: every row matches to {max(mismatch, 1e-16):.0e}"
    return Fit(axes, row_scale, None, all(a.symmetric for a in axes), singular, quality)


def known_fit(layout: Layout, terms: Sequence[tuple[Any, Vector]]) -> Fit:
    """The same from the operator K and the weights m of each axis."""
    couplings, sums, terms = [], [], [(sp.csr_array(K), m) for K, m in terms]
    unit = max(np.median(abs(K).sum(axis=1) / m) for K, m in terms)
    for K, m in terms:
        entries = sp.coo_array(K)
        T = band_of(entries.row, entries.col, entries.data, len(m)) / (unit * m[:, None])
        row_sums = T.sum(axis=1)
        sums.append(row_sums * (abs(row_sums) > _ROUND_OFF * abs(T).sum(axis=1)))
        T[:, T.shape[1] // 2] = 0
        couplings.append(T)
    weights = [m for _, m in terms]
    axes, singular = _assemble(couplings, sums, weights)
    row_scale = layout.outer([unit * weights[0], *weights[1:]])
    symmetric = all(axis.symmetric for axis in axes)
    return Fit(axes, row_scale, None, symmetric, singular, "separable by construction")
