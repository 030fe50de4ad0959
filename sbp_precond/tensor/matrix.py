"""A distributed matrix on a 2-D or 3-D grid, and statistics of the fields that it gives."""

from collections.abc import Callable, Iterator, Sequence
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

    def outer_sum(self, terms: Sequence[Sequence[Array]]) -> Vector:
        """The sum of several such products, in one pass."""
        field = np.empty(self.layout.size)
        factors = [
            np.pad(np.array(column), ((0, 0), (a, n - b)), constant_values=1)
            for column, (a, b), n in zip(
                zip(*terms, strict=True), self.active, self.grid, strict=True
            )
        ]
        for box, view in self.layout.views(field):
            *slow, fast = (f[:, a:b] for f, (a, b) in zip(factors, box, strict=True))
            leading = slow[0] if len(slow) == 1 else slow[0][:, :, None] * slow[1][:, None]
            np.matmul(leading.reshape(len(terms), -1).T, fast, out=view.reshape(-1, fast.shape[1]))
        return field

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
        counts = [min(n, _SAMPLES[len(zone)]) for n in extents(zone)]
        spans = zip(zone, counts, strict=True)
        return [a + np.arange(n) * (b - 1 - a) // max(n - 1, 1) for (a, b), n in spans]

    def sample_factors(self, factors: Sequence[Array], zone: Box) -> tuple[Array, ...]:
        """One function per active axis on the coarse subgrid, shaped to broadcast over it."""
        parts = zip(factors, self.sample_points(zone), self.active, strict=True)
        return np.ix_(*(factor[points - start] for factor, points, (start, _) in parts))

    def _picked(self, field: Vector, picks: Sequence[Array]) -> Iterator[tuple[list[Array], Array]]:
        """For each local box, which of the indices `picks` lie in it, and the values there."""
        for box, values in self.layout.views(field):
            here = [
                np.flatnonzero((p >= a) & (p < b)) for p, (a, b) in zip(picks, box, strict=True)
            ]
            for axis in np.argsort([len(h) / n for h, n in zip(here, values.shape, strict=True)]):
                values = values.take(picks[axis][here[axis]] - box[axis][0], axis)
            if values.size:
                yield here, values

    def _line_points(self, axis: int, zone: Box) -> list[Array]:
        picks = self.sample_points(zone)
        return [*picks[:axis], np.arange(*self.active[axis]), *picks[axis + 1 :]]

    def sample(self, field: Vector, zone: Box) -> Array:
        """The values on a coarse subgrid of the zone, on every rank."""
        picks = self.sample_points(zone)
        values = np.zeros([len(pick) for pick in picks])
        for here, part in self._picked(field, picks):
            values[np.ix_(*here)] = part
        return self.comm.sum(values)

    def line_means(
        self, fields: Sequence[Vector], axis: int, zone: Box, function: Callable[[Array], Array]
    ) -> Array:
        """As `profile`, for a function of the stacked fields, and over the coarse subgrid alone."""
        picks = self._line_points(axis, zone)
        sums = np.zeros((len(fields), len(picks[axis])))
        for parts in zip(*(self._picked(field, picks) for field in fields), strict=True):
            values = function(np.array([part for _, part in parts]))
            sums[:, parts[0][0][axis]] += np.einsum(values, range(len(zone) + 1), [0, axis + 1])
        return self.comm.sum(sums) * len(picks[axis]) / prod(map(len, picks))

    def ratios(self, field: Vector, axis: int, zone: Box, periodic: bool) -> Vector:
        """This rank's share of the ratios of neighbours on the lines through the coarse subgrid."""
        picks, ratios = self._line_points(axis, zone), [np.empty(0)]
        lasts, beyond = [np.empty(0)], [np.empty((len(zone), 0), np.int64)]
        for here, values in self._picked(field, picks):
            lines = np.moveaxis(values, axis, 0)
            ratios.append((lines[1:] / lines[:-1]).ravel("K"))
            if (after := here[axis][-1] + 1) < len(picks[axis]) or periodic:
                here[axis] = np.array([after % len(picks[axis])])
                points = np.meshgrid(*map(np.take, picks, here), indexing="ij")
                lasts.append(lines[-1].ravel())
                beyond.append(np.reshape(points, (len(zone), -1)))
        across = Fetch(self.layout, np.hstack(beyond)).read(field) / np.concatenate(lasts)
        return np.concatenate([*ratios, across])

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
