"""Invert a Kronecker sum T₀ ⊕ T₁ (⊕ T₂) on any number of ranks.

All axes but one are transformed, one after the other, and the last is solved along its lines.
Each stage needs its own axis whole, so between stages the ranks exchange pencils. On one rank
every exchange is trivial.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from .._method import Array
from ..parallel.comm import Comm
from ..parallel.exchange import Redistribution
from ..parallel.layout import Layout, extents, process_grid, share, whole
from ..parallel.rows import Box
from .dense import DenseBasis, Modes, Scaling, along
from .fourier import FourierBasis
from .lines import Lines

Basis = DenseBasis | FourierBasis


class KroneckerSolver:
    """The solver on the points of `box`.

    `bases` maps each transformed axis to its basis, in the order of the stages.
    """

    def __init__(self, comm: Comm, box: Box, bases: dict[int, Basis], lines: Lines) -> None:
        self.comm, self.box, self.bases, self.lines = comm, box, bases, lines
        (self.line_axis,) = set(range(len(box))) - set(bases)
        self._stages = [*bases, self.line_axis]
        # Direction k of the process grid cuts axis k + 1 of the stages until axis k has been
        # transformed, and axis k from then on.
        n = [extents(box)[axis] for axis in self._stages]
        cuts = [n[k : k + 2] for k in range(len(bases))]
        self._parts = process_grid(comm.size, cuts[::-1], prod(n))[::-1]
        self._moves: dict[tuple[int, tuple[int, ...]], tuple[Redistribution, tuple[int, ...]]] = {}
        self.layout = self._layout(0, box)

    def transposed(self) -> "KroneckerSolver":
        """The solver of the transposed sum."""
        bases = {axis: basis.transposed() for axis, basis in self.bases.items()}
        return KroneckerSolver(self.comm, self.box, bases, self.lines.transposed())

    def _layout(self, stage: int, box: Box) -> Layout:
        cut = [axis for axis in self._stages if axis != self._stages[stage]]
        return Layout.of_pencils(self.comm, box, list(zip(cut, self._parts, strict=True)))

    def _move(self, stage: int, shape: tuple[int, ...]) -> tuple[Redistribution, tuple[int, ...]]:
        """The exchange that follows a stage, and the local shape after it."""
        if (stage, shape) not in self._moves:
            source, target = (self._layout(k, whole(shape)) for k in (stage, stage + 1))
            self._moves[stage, shape] = Redistribution(source, target), extents(target.mine[0])
        return self._moves[stage, shape]

    def solve(self, b: Array, first: Array, last: Array, out: Array | None) -> Array:
        """``last * solution(first * b)``, flat in `layout`. b is kept, unless it is `out`."""
        if not self.layout.mine:  # this rank is outside the process grid
            return np.empty(0)
        local = extents(self.layout.mine[0])
        scaling = Scaling(*(a if a is None else a.reshape(local) for a in (first, last, out)))
        return self._solve(0, b.reshape(local), extents(self.box), {}, scaling).reshape(-1)

    def _solve(
        self,
        stage: int,
        x: Array,
        shape: tuple[int, ...],
        modes: dict[int, Modes],
        scaling: Scaling,
    ) -> Array:
        axis = self._stages[stage]
        if axis == self.line_axis:
            return self._solve_lines(x, modes)

        def remainder(amplitudes: Array, own: Modes) -> Array:
            new_shape = (*shape[:axis], len(own.values), *shape[axis + 1 :])
            move, local = self._move(stage, new_shape)
            moved = move.forward(amplitudes).reshape(local)
            solved = self._solve(stage + 1, moved, new_shape, {**modes, axis: own}, Scaling())
            return move.backward(solved, amplitudes.reshape(-1)).reshape(amplitudes.shape)

        return self.bases[axis].solve(x, axis, remainder, scaling)

    def _solve_lines(self, x: Array, modes: dict[int, Modes]) -> Array:
        """Triangular modes tie each rank to later ones, so the solve passes over them as a wave."""
        me = self.comm.rank
        position = np.unravel_index(me, self._parts)
        local, sends = {}, []
        for k, (axis, m) in enumerate(modes.items()):
            index, parts, stride = int(position[k]), self._parts[k], prod(self._parts[k + 1 :])
            spans = [slice(*share((0, len(m.values)), parts, i)) for i in range(parts)]
            mine = spans[index]
            null = None if m.null is None else m.null - mine.start
            local[axis] = Modes(
                m.values[mine], None if m.coupling is None else m.coupling[mine, mine], null
            )
            if m.coupling is not None:
                sends += [me - i * stride for i in range(1, index + 1)]
                for later in range(parts - 1, index, -1):
                    count = spans[later].stop - spans[later].start
                    block = np.empty((*x.shape[:axis], count, *x.shape[axis + 1 :]), x.dtype)
                    self.comm.exchange([], [(me + (later - index) * stride, block)])
                    x -= along(m.coupling[mine, spans[later]], block, axis)
        x = self.lines.solve(x, self.line_axis, [local[axis] for axis in sorted(local)])
        self.comm.exchange([(rank, x) for rank in sends], [])
        return x

    def describe(self, reused: Sequence[int]) -> list[tuple[str, str]]:
        """The method of each axis."""
        methods = {axis: basis.describe() for axis, basis in self.bases.items()}
        methods[self.line_axis] = self.lines.describe()
        return [
            (f"axis {axis}", methods[axis] + (" (reused)" if axis in reused else ""))
            for axis in sorted(methods)
        ]
