"""Axes, and functions on the grid that can be read one box at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._limits import require_memory
from .checks import real_array

Index = range | np.ndarray
"""Some points of one axis."""

_SAMPLE_AT_ONCE = 2**18
_PROBES = 17


def _array(index: Index) -> np.ndarray:
    return np.arange(index.start, index.stop) if isinstance(index, range) else index


def along(values: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    """A vector shaped to broadcast along `axis`."""
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])


def _derivative(x: np.ndarray, degree: int) -> np.ndarray:
    """dx/di from the polynomial through the nearest `degree` + 1 points."""
    nodes = np.arange(degree + 1)
    barycentric = np.array([(-1.0) ** i * math.comb(degree, i) for i in nodes])
    D = barycentric / barycentric[:, None] / (nodes[:, None] - nodes + np.eye(degree + 1))
    D -= np.diag(D.sum(axis=1))
    D = -np.cumsum(D, axis=1)[:, :-1]  # acts on differences, so a far origin costs no digits
    steps, half = np.diff(x), degree // 2
    middle = np.correlate(steps, D[half], "valid")
    return np.concatenate([D[:half] @ steps[:degree], middle, D[half + 1 :] @ steps[-degree:]])


class Axis:
    """The points of one axis and their quadrature weights. A uniform axis stores no arrays.

    A periodic axis leaves out the point at `length`, which is its first point again.
    """

    def __init__(self, points: int, length: float, periodic: bool, H: np.ndarray) -> None:
        self.points, self.length, self.periodic = points, length, periodic
        self._intervals = points if periodic else points - 1
        self._H = H
        self._stretch: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def stretched(self) -> bool:
        """Whether the spacing varies."""
        return self._stretch is not None

    def stretch(self, coordinates: Any, order: int, name: str) -> None:
        """Move the points to `coordinates`, an array or a map from [0, 1]."""
        require_memory(48 * self.points, name)
        if callable(coordinates):
            coordinates = coordinates(np.arange(self.points) / self._intervals)
        x = real_array(coordinates, name)
        if x.shape != (self.points,):
            raise ValueError(f"{name} must have shape ({self.points},), not {x.shape}")
        pad = order // 2 if self.periodic else 0
        whole = np.concatenate([x[len(x) - pad :] - self.length, x, x[:pad] + self.length])
        if not (np.diff(whole) > 0).all():
            within = f" and span less than the period, length={self.length:g}" * self.periodic
            raise ValueError(f"{name} must increase strictly{within}")
        spacing = _derivative(whole, order)[pad : pad + self.points]
        if not (spacing > 1e-6 * np.gradient(x)).all():
            raise ValueError(
                f"{name} change their spacing too abruptly for order {order}: the metric is not "
                f"positive at point {int(np.argmin(spacing))}; use a smooth map with positive slope"
            )
        self._stretch = x, spacing

    def around(self, rows: range, halo: int) -> np.ndarray:
        """`rows` and `halo` points on both sides, wrapped round or repeating the end point."""
        index = np.arange(rows.start - halo, rows.stop + halo)
        return index % self.points if self.periodic else index.clip(0, self.points - 1)

    def coordinates(self, index: Index) -> np.ndarray:
        """The positions of these points."""
        if self._stretch is None:
            return _array(index) / self._intervals * self.length
        return self._stretch[0][_array(index)]

    def spacing(self, index: Index) -> np.ndarray:
        """dx/di at these points; a single number, h, on a uniform axis."""
        if self._stretch is None:
            return np.array([self.length / self._intervals])
        return self._stretch[1][_array(index)]

    def weights(self, index: Index) -> np.ndarray:
        """The diagonal of H at these points."""
        index = _array(index)
        if self.periodic:
            return np.ones(len(index)) * self.spacing(index)
        depth = np.minimum(index, self.points - 1 - index).clip(max=len(self._H))
        return np.append(self._H, 1.0)[depth] * self.spacing(index)


class Field:
    """A number, an array or a callable of the coordinates, on the grid or on one face of it.

    A callable on a large grid is only probed at first, so that an MPI rank never evaluates more
    than its own part. `face` is (axis, index of the point on it).
    """

    def __init__(
        self,
        value: Any,
        name: str,
        axes: Sequence[Axis],
        *,
        positive: bool = False,
        face: tuple[int, int] | None = None,
    ) -> None:
        self._name, self._axes, self._positive = name, axes, positive
        self._whole = [range(axis.points) for axis in axes]
        if face is not None:
            self._whole[face[0]] = range(face[1], face[1] + 1)
        shape = tuple(map(len, self._whole))
        self._value: np.ndarray | Callable[..., Any]
        if callable(value):
            self.constant = False
            self._value = value
            if math.prod(shape) <= _SAMPLE_AT_ONCE:
                self._value = self.everywhere()
            else:
                self.on([np.linspace(r[0], r[-1], _PROBES).astype(int) for r in self._whole])
            return
        array = real_array(value, name, positive=positive)
        self.constant = array.ndim == 0
        kept = [i for i in range(len(shape)) if face is None or i != face[0]]
        given = tuple(shape[i] for i in kept)
        if self.constant:
            self._value = array.reshape((1,) * len(shape))
        elif array.shape == (math.prod(given),):
            self._value = array.reshape(shape)
        elif array.ndim == len(given) and all(
            size in (1, full) for size, full in zip(array.shape, given, strict=True)
        ):
            self._value = array if face is None else np.expand_dims(array, face[0])
        else:
            raise ValueError(
                f"{name} has shape {array.shape}; give a number, a callable of the coordinates, or "
                f"an array of shape {given} (slowest axis first)"
            )

    @property
    def zero(self) -> bool:
        """Whether it is known to vanish everywhere."""
        return not callable(self._value) and not self._value.any()

    def on(self, box: Sequence[Index]) -> np.ndarray:
        """The values on a box, of length 1 along axes on which they are known not to vary."""
        if callable(self._value):
            return self._evaluate(self._value, box)
        values = self._value
        for axis in sorted(range(len(box)), key=lambda i: not isinstance(box[i], range)):
            if values.shape[axis] > 1:
                index = box[axis]
                key = slice(index.start, index.stop) if isinstance(index, range) else index
                values = values[(slice(None),) * axis + (key,)]
        return values

    def everywhere(self) -> np.ndarray:
        """The values on the whole grid or face. Those of a callable are kept from now on."""
        if callable(self._value):
            self._value = self._evaluate(self._value, self._whole)
        return self._value

    def _evaluate(self, function: Callable[..., Any], box: Sequence[Index]) -> np.ndarray:
        shape = tuple(map(len, box))
        require_memory(8 * (len(box) + 2) * math.prod(shape), self._name)
        lines = (axis.coordinates(index) for axis, index in zip(self._axes, box, strict=True))
        result = function(*np.meshgrid(*lines, indexing="ij"))
        values = real_array(result, self._name, positive=self._positive)
        if values.shape not in ((), shape):
            raise ValueError(
                f"{self._name} returned shape {values.shape} for coordinates of shape {shape}; "
                "it must return one value for each point"
            )
        return np.broadcast_to(values, shape)
