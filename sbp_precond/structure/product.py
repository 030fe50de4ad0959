"""A full box with a star stencil of any width, in any numbering: factorise its graph.

The graph is the Cartesian product of those of its lines, whatever their closures. In a search by
levels from a root, a point's foot on each axis is the farthest of its earlier neighbours' feet.
"""

from math import prod

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import eigsh

from .._method import Array
from ..kernels.measure import AT, measure, summary
from ..kernels.unscramble import NAME_BITS, Levels
from .boxes import Placing
from .graph import PointGraph
from .share import Relay, Share, wins
from .tiles import padded

_LONGEST_AXIS = 2**15  # points; every rank holds the graph of one line along each axis
_RING = 1.5  # the second mode of a line is 4 times the first, and that of a ring is equal to it


def _rows(share: Share, edges: sp.csr_array, names: Array) -> sp.csr_array:
    """The rows of a few sorted points, on every rank."""
    own = names[(names >= share.first) & (names < share.stop)] - share.first
    return sp.csr_array(sp.vstack(share.comm.allgather(edges[own])), dtype=bool).astype(float)


def _star(graph: PointGraph) -> tuple[int, Array, Array]:
    """A root of the commonest degree, its neighbours, and the axis of each.

    Two neighbours lie on different axes if they make a square with no diagonal.
    """
    share, edges = graph.share, graph.edges
    root = -graph.comm.max(-share.names[graph.innermost(graph.usual)].min(initial=2**62))
    near = _rows(share, edges, np.array([root])).indices
    rows = _rows(share, edges, near)
    beyond = rows[:, np.setdiff1d(rows.indices, np.r_[root, near])]
    together = (rows[:, near].toarray() > 0) | ((beyond @ beyond.T).toarray() == 0)
    links = together | np.eye(len(near), dtype=bool)
    return int(root), near, connected_components(links)[1]


def _feet(graph: PointGraph, root: int, near: Array, axis: Array) -> Array:
    """For each axis and own point, the point of the root's line that it lies over."""
    share, edges = graph.share, graph.edges
    shape = share.size, share.size + len(graph.ghosts)
    local = sp.csr_array((edges.data, graph.local, edges.indptr), shape)
    levels = Levels(share.first, local.tocsc().T if len(graph.ghosts) else local, root)
    own, relay = (near >= share.first) & (near < share.stop), Relay(share, graph.ghosts)
    reached = near[own].astype(np.int64) - share.first
    levels.feet[reached, axis[own]] = (1 << NAME_BITS) + share.first + reached
    levels.level[reached], levels.level[share.names == root] = 1, 0
    for level in range(2, 3 * _LONGEST_AXIS):
        fresh, progress = relay.tell(reached, levels.feet)
        if not progress:
            break
        reached = levels.next(level, fresh)
    return levels.feet[: share.size, : axis.max() + 1].T & ((1 << NAME_BITS) - 1)


def _seriation(line: sp.csr_array) -> Array:
    """The place of each point on a line or ring. Fiedler's vector is monotone along a band."""
    if line.shape[0] < 4:
        return np.argsort(np.roll(np.argsort(line.sum(axis=1), kind="stable"), -1))
    start = np.random.default_rng(0).random(line.shape[0])
    values, modes = eigsh(sp.csc_array(laplacian(line)), 3, sigma=-1 / len(start) ** 2, v0=start)
    first, second = np.argsort(values)[1:]
    ring = values[second] < _RING * values[first]
    key = np.arctan2(modes[:, first], modes[:, second]) if ring else modes[:, first]
    return np.argsort(np.argsort(key, kind="stable"))


def factorise(graph: PointGraph) -> Placing | None:
    """The box, if the graph is that of one. Collective."""
    share, comm, edges = graph.share, graph.comm, graph.edges
    if comm.any(not graph.degrees.all()):
        return None
    root, near, axis = _star(graph)
    if not 1 <= axis.max() <= 2:
        return None
    feet, names = _feet(graph, root, near, axis), share.names
    sizes = comm.sum((feet == names).sum(axis=1))
    if prod(sizes.tolist()) != share.count or sizes.max() > _LONGEST_AXIS:
        return None
    box, sites = tuple(np.sort(sizes)[::-1].tolist()), np.zeros((share.size, 5), np.int32)
    at = sites[:, AT].T[-len(box) :]
    for foot, coordinate in zip(feet[np.argsort(-sizes, kind="stable")], at, strict=True):
        line = np.concatenate(comm.allgather(names[foot == names]))
        # Rank 0 speaks for all, since round-off orders the points that a closure treats alike.
        order = comm.allgather(_seriation(_rows(share, edges, line)[:, line]))[0]
        coordinate[:] = order[np.searchsorted(line, foot)]
    place, ends = np.ravel_multi_index(tuple(at), box), (names - share.first).repeat(graph.degrees)
    counts = measure(graph.with_ghosts(sites), None, padded((box,)), 1, 0, ends, graph.local)
    shared = comm.any(not wins(comm, share.count, place, names).all())
    return None if shared or summary(comm.sum(counts)).skew else Placing((box,), place)
