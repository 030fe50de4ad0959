"""Cover a graph of unit steps with boxes: one for each connected part, or for each block."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._method import Array
from ..kernels.unscramble import SLOTS, WAYS
from .arrange import EMPTIEST
from .boxes import Boxes, Placing, bounds
from .graph import PointGraph
from .share import Share, wins
from .steps import MOST_STRAY
from .walk import UNBOUNDED, Chart, Walk

_MOST_BOXES = 32  # each is walked for the price of all points that are left
_MOST_FAILURES = 3  # seeds that give no block, as those in a closure do
_MOST_FENCES = 4  # walks for one block; behind a fence the walk may go wrong anew
_MOST_MOVED = 0.12  # of the points; the seams of a small disc of order 2 displace 0.07
_INNER = 0.4  # of the points have two unit steps on each axis; on a Delaunay mesh 0.3 seem to
_SMALLEST = 1 / 256  # of the points make a block
_THICK = 3  # points across a block
_OPEN = np.full(WAYS, UNBOUNDED)


def axes_of(skeleton: Any, share: Share) -> list[int]:
    """By the neighbours that nearly all points have at most; and by those that most have.

    The first is too many if closures spoil the skeleton, and the second too few on a tiny grid.
    """
    degrees = np.diff(skeleton.indptr).clip(max=SLOTS)
    counts = share.comm.sum(np.bincount(degrees, minlength=SLOTS + 1))[1:]
    fullest = int(np.searchsorted(np.cumsum(counts), (1 - MOST_STRAY) * counts.sum()))
    return [*dict.fromkeys(k // 2 + 1 for k in (fullest, int(counts.argmax())) if k < WAYS)]


def _table(skeleton: Any, most: int) -> Array:
    """The neighbours of each own point that has at `most` so many."""
    degrees = np.diff(skeleton.indptr)
    table, fine = np.full((len(degrees), SLOTS), -1, skeleton.indices.dtype), degrees <= most
    table[np.arange(SLOTS) < (degrees * fine)[:, None]] = skeleton.indices[fine.repeat(degrees)]
    return table


def _shape(share: Share, chart: Chart) -> tuple[Array, Array] | None:
    """The lowest corner and the shape of its bounding box, unless that is nearly empty."""
    low, high = bounds(share.comm, chart)
    return None if (high - low + 1.0).prod() > EMPTIEST * share.count else (low, high - low + 1)


def by_parts(graph: PointGraph, skeleton: Any, axes: int) -> Placing | None:
    """A box for each large connected part. A few steps may be wrong, as those to a well are."""
    share, comm, table = graph.share, graph.comm, _table(skeleton, 2 * axes)
    boxes, steps, wrong, rigid = Boxes(graph, axes), comm.sum(skeleton.nnz), 0, True
    while comm.sum(np.count_nonzero(left := boxes.left)) > MOST_STRAY * share.count:
        walk = Walk(share, np.where(left[:, None], table, -1) if len(boxes.bounds) else table, axes)
        if len(boxes.bounds) == _MOST_BOXES or not (seed := walk.seed(left)):
            return None
        chart = walk.run(seed, _OPEN)
        wrong, rigid = wrong + int(comm.sum(len(chart.wrong))), rigid and chart.rigid
        if wrong > MOST_STRAY * steps or not _shape(share, chart):
            return None
        boxes.add(chart)
    if not len(boxes.bounds):
        return None
    placing = boxes.placing(rigid and len(boxes.bounds) == 1)
    fits = placing.faults <= MOST_STRAY * share.count
    return replace(placing, faults=placing.faults + wrong) if fits else None


def _flaws(share: Share, chart: Chart) -> Array:
    """For each flaw, how far a box must reach each way to hold it.

    A flaw is a unit step that came out askew, or else a place that two points took.
    """
    ends = chart.wrong[(chart.wrong[:, 0] != chart.wrong[:, 1]).sum(axis=1) != 1]
    if not share.comm.any(len(ends)) and (box := _shape(share, chart)):
        at, (low, shape) = chart.at[chart.placed], box
        place = np.ravel_multi_index(tuple((at - low).T), shape.tolist())
        ends = at[~wins(share.comm, shape.prod(), place, share.names[chart.placed]), None]
    return np.stack([-ends.min(axis=1), ends.max(axis=1)], axis=2).reshape(-1, WAYS)


def _fenced(share: Share, walk: Walk, seed: list[tuple[int, int]]) -> Chart:
    """What a seed reaches within a box that grows evenly, each face until it meets a flaw."""
    fence, comm = _OPEN.copy(), share.comm
    for _ in range(_MOST_FENCES):
        flaws = _flaws(share, chart := walk.run(seed, fence))
        if not comm.any(len(flaws)):
            break
        while comm.any(len(flaws := flaws[(flaws <= fence).all(axis=1)])):
            nearest = -comm.max(-(WAYS * flaws.max(1) + flaws.argmax(1)).min(initial=UNBOUNDED))
            fence[nearest % WAYS] = nearest // WAYS - 1
    return chart


def by_blocks(graph: PointGraph, skeleton: Any, axes: int) -> Placing | None:
    """Boxes that end where the unit steps go wrong, with the other points laid against them.

    The steps go wrong in wide closures, at seams, and where three or five blocks share a corner.
    """
    share, comm, table = graph.share, graph.comm, _table(skeleton, SLOTS)
    if comm.sum(np.count_nonzero(np.diff(skeleton.indptr) == 2 * axes)) < _INNER * share.count:
        return None
    boxes, eligible, failures = Boxes(graph, axes), graph.usual.copy(), 0
    while len(boxes.bounds) < _MOST_BOXES and failures < _MOST_FAILURES:
        walk = Walk(share, np.where(boxes.left[:, None], table, -1), axes)
        if not (seed := walk.seed(eligible)):
            break
        chart = _fenced(share, walk, seed)
        box, size = _shape(share, chart), comm.sum(np.count_nonzero(chart.placed))
        eligible &= ~chart.placed
        if box and box[1][-axes:].min() >= _THICK and size >= _SMALLEST * share.count:
            boxes.add(chart)
        else:
            failures += 1
    if not len(boxes.bounds):
        return None
    boxes.add_rims()
    placing = boxes.placing(rigid=False)
    return placing if placing.faults <= _MOST_MOVED * share.count else None
