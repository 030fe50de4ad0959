"""The 1-D operator of one axis of a separable matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.sparse.linalg import splu

from .._method import Array, Vector

FARTHEST = 24
"""The longest step along an axis that counts as part of a stencil or of a boundary closure."""

_ALIKE = 1e-11

# Advection with enough diffusion is symmetric in exponential weights. Using such weights
# amplifies rounding by the root of their range, so past this range the operator stays as it is.
_WIDEST_WEIGHTS = 1e8


def wrap(steps: Array, n: Any) -> Array:
    """Steps along an axis of n points, taken the shorter way round."""
    return steps - n * (2 * steps > n) + n * (2 * steps < -n)


def to_band(matrix: Any, n: int) -> Array:
    """Rows of an n x n matrix centred on the diagonal, with the corners wrapped in."""
    entries = sp.coo_array(matrix)
    steps = wrap(entries.col.astype(np.int64) - entries.row, n)
    reach = abs(steps).max(initial=0)
    band = np.zeros((n, 2 * reach + 1))
    np.add.at(band, (entries.row, steps + reach), entries.data)
    return band


def from_band(band: Array) -> Any:
    """The reverse of `to_band`."""
    n = len(band)
    rows, slots = np.nonzero(band)
    columns = (rows + slots - band.shape[1] // 2) % n
    return sp.csr_array((band[rows, slots], (rows, columns)), shape=(n, n))


def diagonal(values: Array) -> Any:
    """A sparse diagonal matrix."""
    index = np.arange(len(values) + 1)
    return sp.csr_array((values, index[:-1], index), shape=(len(values),) * 2)


def _tree_weights(couplings: Any) -> Vector:
    """Row weights that make the strongest spanning tree of mirrored couplings symmetric."""
    n = couplings.shape[0]
    products = sp.coo_array(sp.triu(couplings.multiply(couplings.T), 1))
    usable = products.data > 0
    # Node n joins everything at a high price, so that each separate piece gets one root.
    price = np.r_[1000 - np.log(products.data[usable]), np.full(n, 1e4)]
    ends = np.r_[products.row[usable], np.arange(n)], np.r_[products.col[usable], np.full(n, n)]
    graph = sp.csr_matrix((price, ends), shape=(n + 1, n + 1))
    parent = breadth_first_order(minimum_spanning_tree(graph), n, directed=False)[1]
    parent[n] = n
    child, weights = np.flatnonzero(parent < n), np.ones(n + 1)
    if len(child):
        weights[child] = couplings[parent[child], child] / couplings[child, parent[child]]
    with np.errstate(all="ignore"):
        while (parent < n).any():
            weights, parent = weights * weights[parent], parent[parent]
    return weights[:n]


@dataclass(frozen=True)
class Axis:
    """An operator T, held as the similar matrix ``D T D⁻¹``, which is symmetric where it can be.

    Attributes
    ----------
    matrix
        ``D T D⁻¹``, sparse.
    root
        The diagonal of D, the square root of the axis's quadrature weights.
    symmetric
        Whether `matrix` is.
    row_sums
        Those of T: the reaction term inside, and the penalties at the ends.
    """

    matrix: Any
    root: Vector
    symmetric: bool
    row_sums: Vector

    @classmethod
    def of(cls, couplings: Any, row_sums: Vector, weights: Vector | None = None) -> "Axis":
        """From T's off-diagonal entries and row sums, and weights that may make it symmetric."""
        couplings = sp.csr_array(couplings)

        def mirrored(weights: Vector) -> tuple[Any, bool]:
            K = diagonal(weights) @ couplings
            size = abs(K).sum(axis=1) + abs(weights * row_sums)
            return K, bool((abs(K - K.T).sum(axis=1) <= _ALIKE * size).all())

        K, symmetric = couplings, False
        if weights is not None:
            K, symmetric = mirrored(weights := weights / np.median(weights))
        if weights is None or not symmetric:
            weights = _tree_weights(couplings)
            if not (np.isfinite(weights).all() and weights.max() < _WIDEST_WEIGHTS * weights.min()):
                weights = np.ones(len(row_sums))
            K, symmetric = mirrored(weights := weights / np.median(weights))
        if symmetric:
            K = (K + K.T) / 2
        else:
            weights, K = np.ones(len(row_sums)), couplings
        root = np.sqrt(weights)
        entries = sp.coo_array(K + diagonal(weights * row_sums - K.sum(axis=1)))
        entries.data /= root[entries.row] * root[entries.col]
        return cls(entries.tocsr(), root, symmetric, row_sums)

    @property
    def n(self) -> int:
        """Points."""
        return len(self.root)

    @cached_property
    def band(self) -> Array:
        """`matrix` in the form of `to_band`."""
        return to_band(self.matrix, self.n)

    @cached_property
    def row_sizes(self) -> Vector:
        """The sums of the magnitudes in the rows of T."""
        return abs(self.matrix) @ self.root / self.root

    @cached_property
    def core(self) -> slice:
        """The rows that no boundary closure touches."""
        layer = min(self.band.shape[1] // 2 * 2 + 1, (self.n - 1) // 2)
        return slice(layer, self.n - layer)

    @cached_property
    def diffusive(self) -> bool:
        """Whether the operator is symmetric, but for its closures."""
        skew = abs(self.matrix - self.matrix.T).sum(axis=1)
        return bool((skew <= _ALIKE * abs(self.band).sum(axis=1))[self.core].all())

    @cached_property
    def uniform(self) -> slice | None:
        """The rows that repeat one symmetric stencil, if they are all but the closures."""
        stencil = self.band[self.n // 2]
        tolerance = _ALIKE * abs(stencil).max()
        width = abs(np.flatnonzero(abs(stencil) > tolerance) - len(stencil) // 2).max(initial=0)
        odd = np.flatnonzero(abs(self.band - stencil).max(axis=1) > tolerance)
        start = max(width, odd[odd < self.n // 2].max(initial=-1) + 1)
        stop = min(self.n - width, odd[odd > self.n // 2].min(initial=self.n))
        if max(start, self.n - stop) > FARTHEST or abs(stencil - stencil[::-1]).max() > tolerance:
            return None
        return slice(int(start), int(stop))

    def relation_to(self, other: "Axis") -> tuple[float, float] | None:
        """Numbers a > 0 and b with ``matrix = a * other.matrix + b * I``, if there are any."""
        if self.band.shape != other.band.shape or self.symmetric != other.symmetric:
            return None
        centre = self.band.shape[1] // 2
        new, old = (abs(np.delete(axis.band, centre, 1)).sum() for axis in (self, other))
        if not (new and old):
            return None
        rest = self.band - new / old * other.band
        shift = float(np.median(rest[:, centre]))
        rest[:, centre] -= shift
        alike = (abs(rest).sum(axis=1) <= 1e-13 * abs(self.band).sum(axis=1)).all()
        return (new / old, shift) if alike else None

    @cached_property
    def left_null(self) -> Vector:
        """If the row sums vanish, so that `root` is the null vector: that of the transpose."""
        if self.symmetric:
            return self.root
        # A shifted solve finds the largest entry; pinning that entry gives the vector itself.
        size, identity = abs(self.band).max(), sp.identity(self.n, format="csc")
        rough = splu(sp.csc_matrix(self.matrix.T + 1e-11 * size * identity)).solve(self.root)
        pin = size * (np.arange(self.n) == abs(rough).argmax())
        return splu(sp.csc_matrix(self.matrix.T + diagonal(pin))).solve(pin)
