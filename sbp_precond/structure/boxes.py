"""Boxes that are being filled with points, and the places that these get in the end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .._method import Array
from ..parallel.comm import Comm
from .arrange import EMPTIEST
from .graph import PointGraph
from .result import Grid
from .share import Request, Share, wins
from .steps import MOST_STRAY
from .walk import UNBOUNDED, Chart

MOST_BOXES = 32
"""Each is charted for the price of all points that are left."""

_MOST_LAYERS = 16  # that are added to a face: a closure of order 10, and a few to spare
_THINNEST_LAYER = 1 / 16  # of a face; fewer points there are strays


@dataclass(frozen=True)
class Placing:
    """Blocks, longest axis first, and each own point's place in them, or -1.

    `faults` counts the points and steps amiss. It is `rigid` if no other placing is as good.
    """

    blocks: tuple[Grid, ...]
    place: Array
    faults: int = 0
    rigid: bool = True


def _bounds(comm: Comm, chart: Chart) -> Array:
    """The lowest and the highest coordinates. Collective."""
    low = [-x.min(initial=UNBOUNDED, where=chart.placed) for x in chart.at.T]
    high = [x.max(initial=-UNBOUNDED, where=chart.placed) for x in chart.at.T]
    return comm.max([low, high]) * np.array([[-1], [1]])


def extent(share: Share, chart: Chart) -> tuple[Array, Array] | None:
    """The lowest corner and the shape of its bounding box, unless that is nearly empty."""
    low, high = _bounds(share.comm, chart)
    return None if (high - low + 1.0).prod() > EMPTIEST * share.count else (low, high - low + 1)


def _settled(share: Share, place: Array, size: int) -> Array:
    """Leave a contested place to the last point, and move those without one to vacant places."""
    comm, places, homeless = share.comm, Share.even(share.comm, size), place < 0
    homeless[~homeless] = ~wins(comm, size, place[~homeless], share.names[~homeless])
    vacant = np.ones(places.size, bool)
    vacant[places.send(place[~homeless])[0] - places.first] = False
    vacant = places.first + np.flatnonzero(vacant)
    needs, offers = np.array(comm.allgather((np.count_nonzero(homeless), len(vacant)))).T
    place = np.where(homeless, -1, place)
    if 0 < needs.sum() <= offers.sum():
        queue = Share.even(comm, needs.sum())
        vacant = vacant[: max(needs.sum() - offers[: comm.rank].sum(), 0)]
        turns, vacant = queue.send(offers[: comm.rank].sum() + np.arange(len(vacant)), vacant)
        turn = needs[: comm.rank].sum() + np.arange(needs[comm.rank])
        place[homeless] = Request(queue, turn).read(vacant[np.argsort(turns)])
    return place


class Boxes:
    """`spots` has the box, or -1, and the coordinates of each own point. All is collective."""

    def __init__(self, graph: PointGraph, axes: int) -> None:
        self.graph, self.axes = graph, axes
        self.spots = np.full((graph.share.size, 4), -1, np.int32)
        self.bounds = np.empty((0, 2, 3), np.int32)

    @property
    def left(self) -> Array:
        """Which own points are coupled to others, and lie in no box."""
        return (self.spots[:, 0] < 0) & (self.graph.degrees > 0)

    @property
    def shapes(self) -> Array:
        """With three axes each."""
        return self.bounds[:, 1].astype(np.int64) - self.bounds[:, 0] + 1

    def add(self, chart: Chart) -> None:
        """A new box."""
        np.copyto(self.spots[:, 0], len(self.bounds), where=chart.placed)
        np.copyto(self.spots[:, 1:], chart.at, "unsafe", chart.placed[:, None])
        self.bounds = np.r_[self.bounds, [_bounds(self.graph.comm, chart)]].astype(np.int32)

    def add_rims(self) -> None:
        """Lay the points that are left against the faces that they are coupled to."""
        for _ in range(_MOST_LAYERS):
            if not sum(self._add_layers(axis) for axis in range(3 - self.axes, 3)):
                return

    def _add_layers(self, axis: int) -> bool:
        """One to each face of an axis that enough points apply for; the most coupled get in."""
        graph, points = self.graph, np.flatnonzero(self.left)
        wanted, claim, sure = graph.kernels.apply_for_layer(
            graph.edges.data, graph.with_ghosts(self.spots), self.bounds, self.axes, axis, points
        )
        points, wanted, claim, sure = (a[wanted[:, 0] >= 0] for a in (points, wanted, claim, sure))
        box, at = wanted[:, 0], wanted[:, 1:] - self.bounds[wanted[:, 0], 0]
        (a, b), face = np.delete(np.arange(3), axis), 2 * box + (at[:, axis] > 0)
        areas = (self.shapes[:, a] * self.shapes[:, b]).repeat(2)
        place = (np.cumsum(areas) - areas)[face] + at[:, a] * self.shapes[box, b] + at[:, b]
        # A positive float is ordered like its bits. One bit says `sure`, and the name breaks ties.
        bid = sure << 62 | claim.view(np.int32).astype(np.int64) >> 3 << 34
        won = wins(graph.comm, areas.sum(), place, bid | graph.share.first + points)
        counts = graph.comm.sum(np.bincount(face[won & sure], minlength=len(areas)))
        opened = counts > _THINNEST_LAYER * areas
        self.spots[points[won & opened[face]]] = wanted[won & opened[face]]
        self.bounds[:, :, axis] += opened.reshape(-1, 2) * np.array([-1, 1], np.int32)
        return bool(opened.any())

    def placing(self, rigid: bool) -> Placing:
        """Its faults are the coupled points that had to move, or found no place."""
        blocks: list[Grid] = []
        wanted, comm = np.full(len(self.spots), -1), self.graph.comm
        for index, shape in enumerate(self.shapes[:, -self.axes :]):
            order, inside = np.argsort(-shape, kind="stable"), self.spots[:, 0] == index
            at = (self.spots[inside, 1:] - self.bounds[index, 0])[:, -self.axes :]
            box = tuple(shape[order].tolist())
            wanted[inside] = sum(map(prod, blocks)) + np.ravel_multi_index(tuple(at.T[order]), box)
            blocks.append(box)
        place = _settled(self.graph.share, wanted, sum(map(prod, blocks)))
        astray = (self.graph.degrees > 0) & ((place != wanted) | (wanted < 0))
        return Placing(tuple(blocks), place, int(comm.sum(np.count_nonzero(astray))), rigid)


def cover(
    graph: PointGraph, axes: int, charted: Callable[[Array], Chart | None], spare: float = 0
) -> Placing | None:
    """A box for each chart of the points that are left, until these are few. Collective.

    The charts may have so many wrong steps to `spare`.
    """
    share, comm, boxes, wrong, rigid = graph.share, graph.comm, Boxes(graph, axes), 0, True
    while comm.sum(np.count_nonzero(left := boxes.left)) > MOST_STRAY * share.count:
        if len(boxes.bounds) == MOST_BOXES or not (chart := charted(left)):
            return None
        wrong, rigid = wrong + int(comm.sum(len(chart.wrong))), rigid and chart.rigid
        if wrong > spare or not extent(share, chart):
            return None
        boxes.add(chart)
    if not len(boxes.bounds):
        return None
    placing = boxes.placing(rigid and len(boxes.bounds) == 1)
    fits = placing.faults <= MOST_STRAY * share.count
    return replace(placing, faults=placing.faults + wrong) if fits else None
