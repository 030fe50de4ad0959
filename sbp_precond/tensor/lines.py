"""The last axis: a banded solve on each line, shifted by the modes of the other axes."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._method import Array
from ..kernels.axes import ShiftedBand
from .dense import Modes, along

_LEAF = 16  # modes per axis that the kernel couples by itself; matrix products do the rest


def _narrowest(matrix: Any) -> tuple[Array, Array]:
    """The band and the order of the points. A periodic line is folded in half to be banded."""
    entries, n = sp.coo_array(matrix), matrix.shape[0]
    natural = np.arange(n)
    folded = np.minimum(2 * natural, 2 * (n - natural) - 1)
    position = min(
        natural, folded, key=lambda p: abs(p[entries.col] - p[entries.row]).max(initial=0)
    )
    rows = position[entries.row]
    steps = position[entries.col] - rows
    reach = abs(steps).max(initial=0)
    band = np.zeros((n, 2 * reach + 1))
    band[rows, steps + reach] = entries.data
    return band, np.argsort(position)


class Lines:
    """Solves (T + the other axes' modes) x = b.

    Parameters
    ----------
    matrix
        T.
    pivot
        Whether to pivot even where the modes are real and uncoupled, at some 20 times the cost.
    pin
        For a singular system, the point whose diagonal entry is raised on the one singular line.
        That leaves the solution for a compatible right-hand side exact.
    """

    def __init__(self, matrix: Any, pivot: bool, pin: int | None) -> None:
        self._matrix, self._pivot, self._pin = matrix, pivot, pin
        self._entries, order = _narrowest(matrix)
        self._pin_row = -1 if pin is None else int(np.flatnonzero(order == pin)[0])
        self._raise_by = float(abs(self._entries[self._pin_row]).sum()) or 1.0
        self._band = ShiftedBand(self._entries, order, self._pin_row, self._raise_by)

    def transposed(self) -> "Lines":
        """The solver for Tᵀ."""
        return Lines(self._matrix.T, self._pivot, self._pin)

    def is_definite(self, shift: float) -> bool:
        """Whether the symmetric T + shift I, pinned if it is singular, is positive definite."""
        lower = self._entries[:, self._entries.shape[1] // 2 :].T.copy()
        lower[0] += shift
        if self._pin is not None:
            lower[0, self._pin_row] += self._raise_by
        return la.lapack.dpbtrf(lower, lower=True, overwrite_ab=True)[1] == 0

    def solve(self, x: Array, axis: int, modes: Sequence[Modes]) -> Array:
        """Solve along `axis`. `modes` belong to the other axes in order; x may be overwritten."""
        if not x.size:
            return x
        nulls = [m.null for m in modes]
        if self._pivot or np.iscomplexobj(x) or any(m.coupling is not None for m in modes):
            work = np.ascontiguousarray(np.moveaxis(x, axis, -1), complex)
            triangles = [
                np.diag(m.values) + (0 if m.coupling is None else m.coupling) for m in modes
            ]
            if len(modes) == 1:
                self._substitute(work[None], [np.zeros((1, 1)), *triangles], [0, *nulls])
            else:
                self._substitute(work, triangles, nulls)
            return np.ascontiguousarray(
                np.moveaxis(work.real if np.isrealobj(x) else work, -1, axis)
            )
        shifts = reduce(np.add.outer, [np.ascontiguousarray(m.values) for m in modes])
        self._band.solve(x, axis, shifts, _line_number(nulls, shifts.shape))
        return x

    def _substitute(self, x: Array, triangles: list[Array], nulls: list[int | None]) -> None:
        """Back substitution over the first two axes of x, halving the longer one."""
        axis = int(x.shape[1] > x.shape[0])
        if x.shape[axis] <= _LEAF:
            work = np.ascontiguousarray(x)
            self._band.solve_coupled(
                work, triangles[0], triangles[1], _line_number(nulls, x.shape[:2])
            )
            x[...] = work
            return
        half, triangle, null = x.shape[axis] // 2, triangles[axis], nulls[axis]
        first, second = np.split(x, [half], axis)

        def solve(part: Array, start: int, stop: int) -> None:
            smaller, shifted = list(triangles), list(nulls)
            smaller[axis] = triangle[start:stop, start:stop]
            shifted[axis] = None if null is None else null - start
            self._substitute(part, smaller, shifted)

        solve(second, half, len(triangle))
        if triangle[:half, half:].any():
            first -= along(triangle[:half, half:], second, axis)
        solve(first, 0, half)

    def describe(self) -> str:
        """The method in words."""
        return "banded solves" + (" with pivoting" if self._pivot else "")


def _line_number(indices: Sequence[int | None], shape: Sequence[int]) -> int:
    """The flat index of a line, or -1 if it is not among these."""
    if all(i is not None and 0 <= i < n for i, n in zip(indices, shape, strict=True)):
        return int(np.ravel_multi_index(indices, shape))  # type: ignore[arg-type]
    return -1
