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


def band_of(rows: Array, columns: Array, values: Array, n: int) -> Array:
    """Rows of an n x n matrix centred on the diagonal, with the corners wrapped in."""
    rows, columns, values = (array[values != 0] for array in (rows, columns, values))
    steps = wrap(columns.astype(np.int64) - rows, n)
    reach = abs(steps).max(initial=0)
    band = np.zeros((n, 2 * reach + 1))
    np.add.at(band, (rows, steps + reach), values)
    return band


def _entries(band: Array) -> tuple[Array, Array, Array]:
    """The reverse of `band_of`."""
    rows, slots = np.nonzero(band)
    return rows, (rows + slots - band.shape[1] // 2) % len(band), band[rows, slots]


def moved(band: Array, shift: int, n: int) -> Array:
    """The same entries `shift` points further on, on an axis of n points. Those off it are lost."""
    rows, columns, values = _entries(band)
    on = (np.minimum(rows, columns) + shift >= 0) & (np.maximum(rows, columns) + shift < n)
    return band_of(rows[on] + shift, columns[on] + shift, values[on], n)


def from_band(band: Array) -> Any:
    """The sparse matrix of a band."""
    rows, columns, values = _entries(band)
    return sp.csr_array((values, (rows, columns)), shape=(len(band),) * 2)


def at_columns(values: Array, band: Array) -> Array:
    """For each entry of a band, the value at its column."""
    reach = band.shape[1] // 2
    return values[(np.arange(len(band))[:, None] + np.arange(-reach, reach + 1)) % len(band)]


def transpose(band: Array) -> Array:
    """The band of the transposed matrix."""
    return band[at_columns(np.arange(len(band)), band), np.arange(band.shape[1])[::-1]]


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
    band
        ``D T D⁻¹``, in the form of `band_of`.
    root
        The diagonal of D, the square root of the axis's quadrature weights.
    symmetric
        Whether that matrix is.
    row_sums
        Those of T: the reaction term inside, and the penalties at the ends.
    """

    band: Array
    root: Vector
    symmetric: bool
    row_sums: Vector

    @classmethod
    def of(cls, couplings: Array, row_sums: Vector, weights: Vector) -> "Axis":
        """From a band with T's couplings, its row sums, and weights that may make it symmetric."""

        def is_mirrored(weights: Vector) -> bool:
            K = weights[:, None] * couplings
            size = abs(K).sum(axis=1) + abs(weights * row_sums)
            return bool((abs(K - transpose(K)).sum(axis=1) <= _ALIKE * size).all())

        if not (symmetric := is_mirrored(weights)):
            weights = _tree_weights(from_band(couplings))
            if not (np.isfinite(weights).all() and weights.max() < _WIDEST_WEIGHTS * weights.min()):
                weights = np.ones(len(row_sums))
            symmetric = is_mirrored(weights)
        weights = weights / np.median(weights) if symmetric else np.ones(len(row_sums))
        K, root = weights[:, None] * couplings, np.sqrt(weights)
        K = (K + transpose(K)) / 2 if symmetric else K
        K[:, K.shape[1] // 2] += weights * row_sums - K.sum(axis=1)
        return cls(K / (root[:, None] * at_columns(root, K)), root, symmetric, row_sums)

    @property
    def n(self) -> int:
        """Points."""
        return len(self.root)

    @cached_property
    def matrix(self) -> Any:
        """`band` as a sparse matrix."""
        return from_band(self.band)

    @cached_property
    def row_sizes(self) -> Vector:
        """The sums of the magnitudes in the rows of T."""
        return (abs(self.band) * at_columns(self.root, self.band)).sum(axis=1) / self.root

    @cached_property
    def core(self) -> slice:
        """The rows that no boundary closure touches."""
        layer = min(self.band.shape[1] // 2 * 2 + 1, (self.n - 1) // 2)
        return slice(layer, self.n - layer)

    @cached_property
    def diffusive(self) -> bool:
        """Whether the operator is symmetric, but for its closures."""
        skew = abs(self.band - transpose(self.band)).sum(axis=1)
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
        return splu(sp.csc_matrix(self.matrix.T + sp.diags_array(pin))).solve(pin)
