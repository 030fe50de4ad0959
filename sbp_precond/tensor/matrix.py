"""A distributed matrix on a 2-D or 3-D grid, and statistics of the fields that it gives."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._method import Array, Vector
from ..kernels.rows import GridRows, Survey
from ..parallel.comm import Comm
from ..parallel.exchange import Fetch, Redistribution
from ..parallel.layout import Layout, extents
from ..parallel.rows import Box

_SAMPLES = {2: 64, 3: 20}  # per axis


@dataclass(frozen=True)
class GridMatrix:
    """This rank's rows. A field is a flat array with one value for each of them.

    Attributes
    ----------
    active
        The grid without its faces of pinned rows.
    holes
        Local indices of the pinned rows inside `active`, or None if no rank has any.
    """

    csr: Any
    survey: Survey
    grid: tuple[int, ...]
    layout: Layout
    active: Box
    holes: Array | None = None

    @property
    def comm(self) -> Comm:
        """The ranks."""
        return self.layout.comm

    @property
    def passes(self) -> GridRows:
        """The compiled passes over the rows."""
        boxes = list(self.layout.offsets(self.comm.rank))
        return GridRows(self.csr, self.survey, self.grid, boxes)

    def outer(self, factors: Sequence[Array]) -> Vector:
        """The field that is a product of one function per active axis, and 1 on pinned faces."""
        spans = zip(factors, self.active, self.grid, strict=True)
        return self.layout.outer(
            [np.pad(f, (a, n - b), constant_values=1) for f, (a, b), n in spans]
        )

    def profile(self, field: Vector, axis: int, zone: Box) -> Vector:
        """At each active point of an axis, the mean of a field over the other axes' zones."""
        slab = (*zone[:axis], self.active[axis], *zone[axis + 1 :])
        sums = np.zeros(self.grid[axis])
        for box, values in self.layout.parts(slab, field):
            sums[slice(*box[axis])] += np.einsum(values, range(len(zone)), [axis])
        count = prod(extents(zone)) // extents(zone)[axis]
        return self.comm.sum(sums[slice(*self.active[axis])]) / count

    def extremes(self, field: Vector, within: Box) -> tuple[float, float]:
        """The least and the greatest value."""
        local = [(-v.min(), v.max()) for _, v in self.layout.parts(within, field)]
        low, high = self.comm.max(np.max([(-np.inf, -np.inf), *local], axis=0))
        return -float(low), float(high)

    @staticmethod
    def sample_points(zone: Box) -> list[Array]:
        """A coarse subgrid of the zone, as indices per axis."""
        count = _SAMPLES[len(zone)]
        return [np.unique(np.linspace(a, b - 1, count).round().astype(int)) for a, b in zone]

    def sample(self, field: Vector, zone: Box) -> Array:
        """The values on a coarse subgrid of the zone, on every rank."""
        picks = self.sample_points(zone)
        values = np.zeros([len(pick) for pick in picks])
        for box, view in self.layout.views(field):
            here = [(p >= a) & (p < b) for p, (a, b) in zip(picks, box, strict=True)]
            index = [p[h] - a for p, h, (a, _) in zip(picks, here, box, strict=True)]
            values[np.ix_(*here)] = view[np.ix_(*index)]
        return self.comm.sum(values)

    def sample_lines(self, field: Vector, axis: int, zone: Box) -> Array:
        """This rank's share of the whole active lines through the coarse subgrid, one per row."""
        picks = self.sample_points(zone)
        picks[axis] = np.arange(*self.active[axis])
        points = np.moveaxis(np.array(np.meshgrid(*picks, indexing="ij")), axis + 1, -1)
        mine = points.reshape(len(zone), -1, len(picks[axis]))[:, self.comm.rank :: self.comm.size]
        return Fetch(self.layout, mine.reshape(len(zone), -1)).read(field).reshape(mine.shape[1:])

    @contextmanager
    def lines(self, axis: int, *fields: Vector, write: bool = False) -> Iterator[list[Array]]:
        """Fields on whole active lines along an axis, which comes last.

        With `write`, changes to the first field are copied back.
        """
        target = Layout.of_lines(self.comm, self.active, axis)
        move = Redistribution(self.layout, target)
        empty = tuple(n if i == axis else 0 for i, n in enumerate(extents(self.active)))
        shape = extents(target.mine[0]) if target.mine else empty
        moved = [move.forward(field) for field in fields]
        yield [np.moveaxis(values.reshape(shape), axis, -1) for values in moved]
        if write:
            move.backward(moved[0], fields[0])
