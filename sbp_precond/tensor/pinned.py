"""Rows that hold a diagonal entry alone, such as Dirichlet rows replaced by the identity."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._method import Array, Vector
from ..parallel.exchange import Fetch
from ..parallel.rows import Box, Rows
from .matrix import GridMatrix


def find_pinned(matrix: GridMatrix, lone: Array) -> tuple[Array, Vector]:
    """Of the rows with one significant entry, those with it on the diagonal; and that entry."""
    local = np.flatnonzero(lone)
    natural = np.ravel_multi_index(
        tuple(matrix.layout.points(local, len(matrix.grid))), matrix.grid
    )
    entries = sp.coo_array(matrix.csr[local])
    on_diagonal = entries.data * (entries.col == natural[entries.row])
    diagonal: Array = np.bincount(entries.row, on_diagonal, len(local))
    keep = 2 * abs(diagonal) > np.bincount(entries.row, abs(entries.data), len(local))
    return local[keep], diagonal[keep]


def peel(matrix: GridMatrix, pinned: Array) -> tuple[Box, Array]:
    """The box that remains without the wholly pinned faces, and which pinned rows lie in it."""
    points, box = matrix.layout.points(pinned, len(matrix.grid)), []
    for axis, n in enumerate(matrix.grid):
        counts = matrix.comm.sum(np.bincount(points[axis], minlength=n))
        free = np.flatnonzero(counts < prod(matrix.grid) // n)
        box.append((int(free[0]), int(free[-1]) + 1) if len(free) else (0, 0))
    low, high = np.array(box).T[..., None]
    return tuple(box), ((points >= low) & (points < high)).all(axis=0)


@dataclass(frozen=True)
class Elimination:
    """Solves the pinned rows, and moves their columns to the right-hand side.

    `coupling` holds those columns, for the rows `touched` and the points of `fetch`.
    """

    pinned: Array
    diagonal: Vector
    touched: Array
    coupling: Any
    fetch: Fetch

    def before(self, b: Vector) -> Vector:
        """The right-hand side of the other rows, with the solution in the pinned ones."""
        b = b.copy()
        b[self.pinned] /= self.diagonal
        b[self.touched] -= self.coupling @ self.fetch.read(b)
        return b

    def after_transposed(self, b: Vector, x: Vector) -> None:
        """Complete the solution x of the transposed system."""
        x[self.pinned] = b[self.pinned]
        self.fetch.add(-(self.coupling.T @ x[self.touched]), x)
        x[self.pinned] /= self.diagonal


def eliminate(
    rows: Rows, matrix: GridMatrix, pinned: Array, diagonal: Vector
) -> tuple[Any, Elimination]:
    """The rows with zeros in the pinned columns, and the elimination. Collective."""
    csr, layout, grid = matrix.csr, matrix.layout, matrix.grid
    marks = np.zeros(csr.shape[0])
    marks[pinned] = 1 + np.random.default_rng(matrix.comm.rank).random(len(pinned))
    near = rows.multiply(marks) != 0
    near[pinned] = False
    touched = np.flatnonzero(near)

    counts = np.diff(csr.indptr)[touched]
    row = np.repeat(np.arange(len(touched)), counts)
    slots = np.arange(len(row)) + (csr.indptr[touched] - np.cumsum(counts) + counts)[row]
    columns, which = np.unique(csr.indices[slots], return_inverse=True)
    points = np.array(np.unravel_index(columns, grid))
    is_pinned = Fetch(layout, points).read(marks) != 0
    hit = is_pinned[which]
    compact = (np.cumsum(is_pinned) - 1)[which[hit]]
    shape = len(touched), int(is_pinned.sum())
    coupling = sp.csr_array((csr.data[slots[hit]], (row[hit], compact)), shape=shape)
    elimination = Elimination(
        pinned, diagonal, touched, coupling, Fetch(layout, points[:, is_pinned])
    )
    if hit.any():
        data = csr.data.copy()
        data[slots[hit]] = 0
        csr = sp.csr_array((data, csr.indices, csr.indptr), shape=csr.shape)
    return csr, elimination
