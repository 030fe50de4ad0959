"""Bindings of the passes over a grid's graph (skeleton.c, unscramble.c, product.c and rim.c)."""

import ctypes
from typing import Any

import numpy as np

from .._method import Array
from .library import BYTES, INT, INTS, SHORT_INTS, SINGLES, Kernel

WAYS = 6
"""Neighbours of a point in three dimensions."""
SLOTS = 8
"""Neighbours that a point may have in a walk."""
NAME_BITS = 40
"""A foot is its distance from the root, and in so many bits below that its number."""

_PLACED = 2


class _Graph(ctypes.Structure):
    _fields_ = [
        ("own", INT),
        *[(name, ctypes.c_void_p) for name in ("indptr", "columns", "row", "weakness")],
    ]


class _Growth(ctypes.Structure):
    _fields_ = [
        *[(name, INT) for name in ("own", "near", "axes", "front_size")],
        *[(name, ctypes.c_void_p) for name in ("next", "fence", "at", "front", "state")],
    ]


class _Levels(ctypes.Structure):
    _fields_ = [
        ("first", INT),
        *[(name, ctypes.c_void_p) for name in ("starts", "near", "feet", "level")],
    ]


_distances = Kernel("sbp_distances", _Graph, SINGLES)
_skeleton = Kernel("sbp_skeleton", _Graph, BYTES)
_long_edges = Kernel("sbp_long_edges", _Growth, SHORT_INTS)
_grow = Kernel("sbp_grow", _Growth, SHORT_INTS, INT, INT, SHORT_INTS)
_next_level = Kernel("sbp_next_level", _Levels, INT, INTS, INT, INTS)
_apply_for_layer = Kernel(
    "sbp_apply_for_layer",
    *(_Graph, SHORT_INTS, SHORT_INTS, INT, INT, INTS, INT, SHORT_INTS, SINGLES, BYTES),
)


class Graph:
    """The rows of `own` points and then of their neighbours: see `Graph` in graph.h."""

    def __init__(self, own: int, indptr: Array, columns: Array, row: Array) -> None:
        self._own = own
        self._arrays = [np.ascontiguousarray(array, np.int64) for array in (indptr, columns, row)]

    def _described(self, weakness: int | None) -> _Graph:
        return _Graph(self._own, *(array.ctypes.data for array in self._arrays), weakness)

    def distances(self) -> Array:
        """Per own edge: how unlike the neighbourhoods of its ends are."""
        distance = np.empty(len(self._arrays[2]), np.float32)
        _distances(self._described(None), distance)
        return distance

    def skeleton(self, weakness: Array) -> Array:
        """Per own edge: whether it is a unit step, by the `weakness` of all edges."""
        keep, weakness = np.empty(len(self._arrays[2]), bool), weakness.astype(np.float32)
        _skeleton(self._described(weakness.ctypes.data), keep)
        return keep

    def apply_for_layer(
        self, weakness: Array, spots: Array, boxes: Array, axes: int, axis: int, points: Array
    ) -> tuple[Array, Array, Array]:
        """The spot that each of the own `points` wants, its claim, and whether it is sure."""
        count, weakness = len(points), np.ascontiguousarray(weakness, np.float32)
        wishes = np.empty((count, 4), np.int32), np.empty(count, np.float32), np.empty(count, bool)
        graph = self._described(weakness.ctypes.data)
        _apply_for_layer(graph, spots, boxes, axes, axis, points, count, *wishes)
        return wishes


class Growth:
    """The coordinates `at` of `count` points, which spread from a seed: see unscramble.c."""

    def __init__(self, own: int, neighbours: Array, count: int, axes: int, fence: Array) -> None:
        self.at, self._state = np.zeros((count, 3), np.int32), np.zeros(count, np.uint8)
        self._given = [np.ascontiguousarray(array, np.int32) for array in (neighbours, fence)]
        self._front, self._found = np.empty((2, own), np.int32)
        pointers = (
            array.ctypes.data for array in (*self._given, self.at, self._front, self._state)
        )
        self._described = _Growth(own, len(neighbours), axes, 0, *pointers)

    @property
    def placed(self) -> Array:
        """Which points have coordinates."""
        return self._state == _PLACED

    def grow(self, fresh: Array, guess: bool) -> Array:
        """The own points that are settled once the `fresh` ones are placed."""
        count = _grow(self._described, fresh.astype(np.int32), len(fresh), guess, self._found)
        return self._found[:count].copy()

    def long_edges(self) -> Array:
        """The coordinates of both ends of each edge that is no unit step."""
        most = SLOTS * len(self._front)  # unwritten pages take no memory
        ends = np.empty((most, 2, 3), np.int32)
        return ends[: _long_edges(self._described, ends)].astype(np.int64)


class Levels:
    """The search of product.c. `near` has a row for each own point and ghost."""

    def __init__(self, first: int, near: Any, root: int) -> None:
        self.feet = np.full((near.shape[0], 3), root, np.int64)
        self.level = np.full(near.shape[1], -1, np.int32)
        self._near = [np.ascontiguousarray(a, np.int64) for a in (near.indptr, near.indices)]
        self._reached = np.empty(near.shape[1], np.int64)
        arrays: list[Array] = [*self._near, self.feet, self.level]
        self._described = _Levels(first, *(array.ctypes.data for array in arrays))

    def next(self, level: int, fresh: Array) -> Array:
        """The own points at a level, which now have their feet, from the points of the last."""
        count = _next_level(self._described, level, fresh, len(fresh), self._reached)
        return self._reached[:count].copy()
