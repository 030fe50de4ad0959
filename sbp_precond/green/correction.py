"""The interior Green's functions plus the low-rank correction for all other rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._method import Array, Vector
from ..parallel.comm import Comm
from .banded import Banded
from .conditioning import require_regular
from .interior import Interior
from .line import EPS, SUM_OFF, Gather, Line, gather_arrays, small_line
from .symmetry import Symmetry, is_definite

MAX_JOINT = 400
"""Points between one interior and the next."""

_DOMINANT = 16
"""A diagonal entry this many times the rest of its row fixes a value, as a strong penalty does."""


@dataclass(frozen=True)
class _Span:
    """One interior as every rank sees it: its ends meet at index `gap` of the skeleton."""

    gap: int
    p: int
    length: int
    mode_traces: Array


class Skeleton:
    """The matrix on the points that lie outside the interiors or near their ends.

    It is small and alike on all ranks. The interiors cut it into joints, each a run of
    neighbouring points. Its edge rows are those that no Green's function takes care of.
    """

    def __init__(self, line: Line, interior: Interior | None, symmetry: Symmetry) -> None:
        comm, local = line.comm, np.arange(line.count if interior is None else 0)
        weights, edge, span = 1 / line.size[local], np.ones(len(local), bool), None
        if interior is not None:
            run = interior.run
            local = np.r_[: run.start + run.p, run.stop - run.p : line.count]
            edge = (local < run.start) | (local >= run.stop)
            weights = _weights(line, interior, local)
            span = (run.start + run.p, run.p, interior.length, interior.mode_traces)
        i, j, _, values = line.entries(local)
        mine = (local + line.start, edge, weights, symmetry.at(local), i + line.start, j, values)
        points, self.edge, self.weights, self.symmetriser, i, j, values = gather_arrays(comm, *mine)
        known = np.isin(j, points)
        where = (np.searchsorted(points, i[known]), np.searchsorted(points, j[known]))
        self.A = sp.csr_array((values[known], where), shape=(len(points),) * 2)
        first = int(np.searchsorted(points, line.start))
        self.own = slice(first, first + len(local))
        spans = comm.allgather(span and _Span(first + span[0], *span[1:]))
        self.index = sum(other is not None for other in spans[: comm.rank])
        self.spans: list[_Span] = [other for other in spans if other is not None]
        self.stride = int(comm.max(interior.stride if interior else 0))
        self.joints = np.diff([0, *(other.gap for other in self.spans), len(points)])

    def running_sums(self, transpose: bool) -> Any:
        """The values in each joint from its first ones and the differences that follow.

        No sum runs through a point whose row fixes its value. That may be of any size beside its
        neighbours', and would drown them. In the transposed matrix its column is scaled up until
        its row is dominant there too, so that no other unknown takes that row as its pivot.
        """
        diagonal = abs(self.A.diagonal())
        couplings = (abs(self.A) - sp.diags_array(diagonal)).sum(axis=1)
        fixed = self.edge & (diagonal > _DOMINANT * couplings)
        unit = np.ones(len(fixed))
        if transpose:
            unit[fixed] /= np.maximum(couplings[fixed] / diagonal[fixed], EPS**2)
        entries = []
        for joint in np.split(np.arange(len(fixed)), np.cumsum(self.joints)[:-1]):
            for k in range(self.stride):
                chain = joint[k :: self.stride]
                breaks = np.flatnonzero(fixed[chain][1:] | fixed[chain][:-1]) + 1
                for piece in np.split(chain, breaks):
                    i, j = np.tril_indices(len(piece))
                    entries.append((piece[i], piece[j], unit[piece[j]]))
        return _matrix(entries, len(fixed))

    def is_definite(self, sign: float) -> bool:
        """For a symmetric matrix: the interiors are definite, so their Schur complement decides."""
        s, size = self.stride, len(self.edge)
        entries = [(np.flatnonzero(self.edge),) * 2 + (np.ones(self.edge.sum()),)]
        for span in self.spans:
            p, window = span.p, 2 * span.p - s
            # The values near both ends of every homogeneous solution, from its differences.
            head, totals, tail = np.split(span.mode_traces, [window, window + s])
            values = np.zeros((4 * p, 2 * p))
            values[:s, :s] = np.eye(s)
            for k in range(s, 2 * p):
                values[k] = values[k - s] + np.r_[np.zeros(s), head[k - s]]
            values[-s:] = np.roll(np.c_[np.eye(s), totals], -span.length, axis=0)
            for k in range(1, window + 1):
                values[-k - s] = values[-k] - np.r_[np.zeros(s), tail[-k]]
            inner, outer = np.r_[p : 3 * p], np.r_[:p, 3 * p : 4 * p]
            extension = np.linalg.lstsq(values[outer].T, values[inner].T, rcond=0)[0].T
            i, j = np.meshgrid(inner, outer, indexing="ij")
            corner = span.gap - 2 * p
            entries.append((i.ravel() + corner, j.ravel() + corner, extension.ravel()))
        extend = _matrix(entries, size)[:, self.edge]
        schur = (_scale_rows(self.symmetriser, self.A) @ extend)[self.edge]
        return bool(schur.diagonal().all()) and is_definite(
            small_line(schur), Symmetry(True, None, sign)
        )


def _weights(line: Line, interior: Interior, rows: Array) -> Vector:
    """The interior's row weights, continued outwards so that the rows keep their size."""
    inside = (rows >= interior.run.first) & (rows < interior.run.last)
    weights = np.median(abs(interior.end_weights) * line.size[rows[inside]]) / line.size[rows]
    weights[inside] = interior.end_weights
    return weights


def _matrix(entries: list[Any], size: int) -> Any:
    i, j, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sp.csr_array((values, (i, j)), shape=(size, size))


def _scale_rows(weights: Vector, matrix: Any) -> Any:
    return sp.csr_array(sp.diags_array(weights) @ matrix)


class Capacitance:
    """The small system that fixes the skeleton's values and the amplitudes of the modes.

    Its unknowns are differences, not values, so a row that sums to zero does so exactly. That
    keeps a flux condition from losing a factor n of accuracy.
    """

    def __init__(self, skeleton: Skeleton, transpose: bool) -> None:
        s, sums = skeleton.stride, skeleton.running_sums(transpose)
        matrix = _scale_rows(skeleton.weights, skeleton.A)
        # Each interior adds one unknown for each mode, and as many equations, at its gap.
        added = np.zeros(len(skeleton.edge), np.int64)
        for span in skeleton.spans:
            added[span.gap] = 2 * span.p - s
        place = np.arange(len(added)) + np.cumsum(added)
        size = int(place[-1]) + 1
        edges = _scale_rows(1.0 * skeleton.edge, matrix.T if transpose else matrix)
        bound = (abs(edges) @ sums).tocoo()
        i, j = bound.row, bound.col
        values = (edges @ sums)[i, j]
        kept = abs(values) > SUM_OFF * bound.data
        entries = [(place[i[kept]], place[j[kept]], values[kept])]
        slack = _matrix([(*entries[0][:2], 0.02 * bound.data[kept])], size)
        self.amplitudes = []
        for span in skeleton.spans:
            window, gap = 2 * span.p - s, span.gap
            modes = slice(place[gap] - window, place[gap])
            self.amplitudes.append(modes)
            rows = place[gap - span.p] + np.arange(2 * window + s)
            i, j = np.meshgrid(rows, np.r_[modes], indexing="ij")
            entries.append((i.ravel(), j.ravel(), -span.mode_traces.ravel()))
            ends = np.r_[gap - window : gap, gap + s : gap + s + window]
            equations = np.r_[rows[:window], rows[window + s :]]
            entries.append((equations, place[ends], np.ones(2 * window)))
            last = gap + window + (np.arange(s) - span.length) % s
            link = (sums[last] - sums[gap - 2 * span.p + np.arange(s)]).tocoo()
            entries.append((rows[window + link.row], place[link.col], link.data))
        self._matrix = _matrix(entries, size)
        self._inverse = Banded(small_line(self._matrix))
        own = sums[skeleton.own].tocoo()
        self._first = int(place[own.col].min(initial=size))
        self._values = np.zeros(
            (own.shape[0], place[own.col].max(initial=size - 1) + 1 - self._first)
        )
        self._values[own.row, place[own.col] - self._first] = own.data
        if not transpose:
            require_regular(Comm(), self.solve, (abs(self._matrix) + slack).dot, size)

    def solve(self, rhs: Vector) -> Vector:
        """One step of refinement makes the small unknowns as accurate as the large ones."""
        unknowns = self._inverse.apply(rhs)
        return unknowns + self._inverse.apply(rhs - self._matrix @ unknowns)

    def values(self, unknowns: Vector) -> Vector:
        """The solution on this rank's points of the skeleton."""
        return self._values @ unknowns[self._first : self._first + self._values.shape[1]]


class Corrected:
    """A⁻¹ in two passes over the interior, with one capacitance solve between them."""

    def __init__(
        self, line: Line, interior: Interior | None, skeleton: Skeleton, symmetry: Symmetry
    ) -> None:
        comm = line.comm
        self._interior, self._index = interior, skeleton.index
        self._count = line.count + line.skipped
        rows = interior.rows if interior else slice(self._count, self._count)
        self._head, self._tail = slice(rows.start), slice(rows.stop, self._count)
        weights = skeleton.weights[skeleton.own][skeleton.edge[skeleton.own]]
        self._head_weights, self._tail_weights = np.split(weights, [rows.start])
        traced = 2 * interior.window + interior.stride if interior else 0
        self._gather = Gather(comm, len(weights) + traced)
        self._passes = 1 + comm.any(interior is not None and interior.high_contrast)
        self._symmetric = symmetry.holds and symmetry.weights is None
        self._symmetric &= not comm.any(len(line.pinned))
        with comm.together():
            self._forward = self._backward = Capacitance(skeleton, transpose=False)
            if not self._symmetric:
                self._backward = Capacitance(skeleton, transpose=True)

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """Collective: A⁻¹ b or A⁻ᵀ b on this rank's rows."""
        out = np.empty(self._count) if out is None else out
        transpose = transpose and not self._symmetric
        interior, capacitance = self._interior, self._backward if transpose else self._forward
        head, tail = b[self._head], b[self._tail]
        if not transpose:
            head, tail = head * self._head_weights, tail * self._tail_weights
        if interior is None:
            for _ in range(self._passes):
                unknowns = capacitance.solve(self._gather(head))
            out[:] = capacitance.values(unknowns)
        else:
            first, last = interior.columns.start + interior.stride, interior.columns.stop
            g, flux = out[first:last], 0.0
            # Under high contrast the flux of the stiff part would drown that of the soft part,
            # so the first pass only finds the flux that the second starts from.
            for _ in range(self._passes):
                trace = interior.trace(
                    g, interior.differences(b[interior.rows], transpose, flux, g)
                )
                unknowns = capacitance.solve(self._gather(np.concatenate([head, *trace, tail])))
                amplitudes = unknowns[capacitance.amplitudes[self._index]]
                flux = interior.flux(amplitudes)
            values = capacitance.values(unknowns)
            out[:first], out[last:] = values[:first], values[last - self._count :]
            interior.integrate(g, values[first - interior.stride : first], amplitudes)
        if transpose:
            out[self._head] *= self._head_weights
            out[self._tail] *= self._tail_weights
            if interior is not None:
                interior.weigh(out)
        return out
