"""A 1-D matrix spread over the ranks, and what one pass over its rows tells."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import SingularError
from .._limits import require_memory
from .._method import Array
from ..kernels.line import NONZERO_SUM, PINNED, RowPasses
from ..parallel.comm import Comm

EPS = float(np.finfo(float).eps)
SUM_OFF = 64 * EPS
"""A sum of entries this small beside their magnitudes is round-off, as in the kernels."""


def is_shifted(drift: float, n: int) -> bool:
    """Whether n relative row sums with this total lean one way, as a tiny shift makes them."""
    return bool(abs(drift) > EPS * n + 16 * SUM_OFF)


class Line:
    """This rank's run of rows. It lives only during set-up.

    Attributes
    ----------
    start, count, n
        The first row here, their number, and the size of the matrix.
    size, flags
        The 1-norm and the kernels' flags of each row.
    below, above, periodic
        The bandwidths, not counting stored round-off, and whether they wrap around.
    shifted
        Whether the row sums that pass for zero are a tiny shift after all.
    conserving
        Whether A·1 = 0.
    skipped
        How many rows were left out in the middle, so that a short matrix stands for a long one.
        Only on one rank.
    flux_band
        None if those are copies of the middle row. Else it adds up the long matrix's M.
    """

    def __init__(
        self,
        comm: Comm,
        csr: Any,
        skipped: int = 0,
        flux_band: Callable[[int, Array], bool] | None = None,
    ) -> None:
        self.comm, self.csr, self.skipped, self.flux_band = comm, csr, skipped, flux_band
        self.count, self.n = csr.shape
        self.start = sum(comm.allgather(self.count)[: comm.rank])
        with comm.together():
            require_memory(64 * self.count, "a 1-D preconditioner")
            self.passes = RowPasses(csr, self.start)
            self.size, self.flags, reach, drift = self.passes.survey()
            if not self.size.all():
                raise SingularError("the matrix has a zero row")
        below, above, cyclic_below, cyclic_above = map(int, comm.max(reach))
        self.periodic = 2 * (cyclic_below + cyclic_above) < below + above
        self.below, self.above = (cyclic_below, cyclic_above) if self.periodic else (below, above)
        self.reach = max(self.below, self.above)
        drift, unbalanced = comm.sum([drift, np.count_nonzero(self.flags & NONZERO_SUM)])
        self.shifted = is_shifted(drift, self.n)
        self.conserving = not (unbalanced or self.shifted)
        self.pinned = np.flatnonzero(self.flags & PINNED)

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the first and the last rows here may be coupled to those of other ranks."""
        if self.count in (0, self.n):
            return False, False
        stop = self.start + self.count
        return self.periodic or self.start > 0, self.periodic or stop < self.n

    def order(self, count: int) -> Array | slice:
        """An order of elimination that keeps a band banded and leaves the open ends for last.

        With two such ends, or a ring, it runs from the middle outwards on alternate sides.
        """
        left, right = self.open_ends
        if (left and right) or (self.periodic and self.count == self.n):
            inwards = np.empty(count, np.int32 if count < 2**31 else np.int64)
            inwards[0::2] = np.arange((count + 1) // 2)
            inwards[1::2] = count - 1 - np.arange(count // 2)
            return inwards[::-1].copy()
        return slice(None, None, -1 if left else None)

    def interface(self) -> Array:
        """The local rows within reach of an open end."""
        left, right = (min(self.reach, self.count) * is_open for is_open in self.open_ends)
        return np.union1d(np.arange(left), np.arange(self.count - right, self.count))

    def entries(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        """Local row, global column, offset and value of what the given rows have within reach."""
        first, counts = self.csr.indptr[rows], self.csr.indptr[rows + 1] - self.csr.indptr[rows]
        at = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        i, j = np.repeat(rows, counts), self.csr.indices[at].astype(np.int64)
        offset = j - i - self.start
        if self.periodic:
            half = (self.n - 1) // 2
            offset = (offset + half) % self.n - half
        keep = (abs(offset) <= self.reach) & (self.csr.data[at] != 0)
        return i[keep], j[keep], offset[keep], self.csr.data[at[keep]]

    def cut_entries(self) -> tuple[Array, Array, Array]:
        """Local row, global column and value of the entries that cross an open end."""
        i, j, offset, values = self.entries(self.interface())
        crossing = (i + offset < 0) | (i + offset >= self.count)
        return i[crossing], j[crossing], values[crossing]

    def stencil(self, row: int) -> Array:
        """A local row about its diagonal, without round-off or zeros at both ends."""
        _, _, offset, values = self.entries(np.array([row]))
        keep = abs(values) > 4 * EPS * self.size[row]
        p = int(abs(offset[keep]).max(initial=0))
        stencil = np.zeros(2 * p + 1)
        stencil[offset[keep] + p] = values[keep]
        return stencil

    def middle_stencil(self) -> Array:
        """Collective: the stencil of the matrix's middle row."""
        row = self.n // 2 - self.start
        return gather_arrays(
            self.comm, self.stencil(row) if 0 <= row < self.count else np.empty(0)
        )[0]

    def contrast(self, weights: Array | None, rows: slice = slice(None)) -> float:
        """Collective: how far the sizes of some weighted rows lie apart."""
        with np.errstate(all="ignore"):
            size = self.size[rows] if weights is None else self.size[rows] * weights[rows]
            highest, lowest = self.comm.max([size.max(initial=0), -size.min(initial=np.inf)])
            return float(highest / -lowest)

    def stretch(self, values: Array) -> Array:
        """Values on these rows, with the skipped rows put back."""
        if not self.skipped:
            return values
        head, tail = np.split(values, [self.count // 2])
        return np.concatenate([head, np.full(self.skipped, tail[0]), tail])

    def grounded(self, row: int) -> "Line":
        """The matrix with more weight on one diagonal entry, which lifts the constants."""
        csr, local = self.csr, row - self.start
        with self.comm.together():
            if 0 <= local < self.count:
                require_memory(8 * csr.nnz, "a singular 1-D preconditioner")
                first, stop = csr.indptr[local : local + 2]
                at = first + np.flatnonzero(csr.indices[first:stop] == row)
                if len(at):
                    data = csr.data.copy()
                    data[at] += np.copysign(self.size[local], data[at])
                    csr = sp.csr_array((data, csr.indices, csr.indptr), shape=csr.shape)
                else:
                    csr = csr + sp.csr_array(([self.size[local]], ([local], [row])), csr.shape)
        return Line(self.comm, csr, self.skipped, self.flux_band)


def small_line(matrix: Any) -> Line:
    """A small matrix that every rank has in full."""
    csr = sp.csr_array(matrix)
    csr.sum_duplicates()
    return Line(Comm(), csr)


def gather_arrays(comm: Comm, *arrays: Array) -> list[Array]:
    """Each of some short arrays, joined over the ranks."""
    return [np.concatenate(parts) for parts in zip(*comm.allgather(arrays), strict=True)]


def positions(order: Array | slice, count: int) -> Array | None:
    """Where each index comes in an order, or None if it is the natural one."""
    if isinstance(order, slice) and order.step is None:
        return None
    result = np.empty(count, np.int64)
    result[order] = np.arange(count)
    return result


class Gather:
    """The one exchange of an apply: every rank's few numbers, end to end on all ranks."""

    def __init__(self, comm: Comm, count: int) -> None:
        counts = np.array(comm.allgather(count))
        self._comm, self._width = comm, int(counts.max())
        self._used = np.arange(self._width) < counts[:, None]
        start = int(counts[: comm.rank].sum())
        self.own = slice(start, start + count)

    def __call__(self, values: Array) -> Array:
        if self._comm.size == 1:
            return values
        padded = np.zeros(self._width)
        padded[: len(values)] = values
        return self._comm.stack(padded)[self._used]
