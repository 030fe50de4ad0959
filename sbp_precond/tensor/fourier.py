"""A long uniform axis: a fast transform for the interior stencil, and a boundary correction.

The transform solves the problem in which the stencil wraps round. What that solution leaves
as residual sits in the closure rows, apart from a constant, and the response to such sources
decays smoothly away from the ends, whatever the other axes do. So a small space holds it: single
points near the ends, and polynomials on blocks that grow with the distance. The Galerkin
operator on that space gives some 150 more modes, and the correction is a solve for those.
"""

from dataclasses import dataclass, replace
from math import acosh, ceil, log

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import next_fast_len

from .._method import Array, Vector
from ..kernels.axes import Fourier, Product
from .axis import Axis
from .dense import DenseBasis, Modes, Remainder, Scaling, along

_DIGITS = 13.5  # to which the polynomials hold any decaying exponential
_SINGLE_POINTS = 20  # past the closures: the stencil's short-range roots die out over these
_GROWTH = 4

_Block = tuple[int, Array]
"""The first point of a block, and orthonormal functions on it, as columns."""


def _symbol(axis: Axis, angles: Vector) -> Vector:
    """The eigenvalues of the interior stencil, without cancellation at small angles."""
    stencil = axis.band[axis.uniform].mean(axis=0)
    steps = np.arange(len(stencil)) - len(stencil) // 2
    return axis.row_sums[axis.n // 2] - 2 * np.sin(np.outer(angles, steps) / 2) ** 2 @ stencil


def suits(axis: Axis) -> bool:
    """Whether the axis is uniform, and only its smooth modes are weak, unlike a wide stencil's."""
    if axis.uniform is None or np.ptp(axis.root[axis.uniform]) > 1e-9:
        return False
    return bool((np.diff(_symbol(axis, np.linspace(0, np.pi, 33))) > 0).all())


def _polynomials(points: int, distance: int) -> Array:
    """Enough for a block that lies `distance` points from the nearest source."""
    count = ceil(_DIGITS * log(10) / acosh(1 + 2 * distance / points))
    if count >= points:
        return np.identity(points)
    vandermonde = np.cos(np.outer(np.arccos(np.linspace(-1, 1, points)), np.arange(count)))
    return np.ascontiguousarray(la.qr(vandermonde, mode="economic", check_finite=False)[0])


def _blocks(n: int, sources: int) -> list[_Block]:
    """The space of the responses to sources within `sources` points of either end."""
    distance = _SINGLE_POINTS
    low = [(0, np.identity(sources + distance))]
    while 2 * (sources + distance * _GROWTH) < 0.6 * n:
        low.append((sources + distance, _polynomials(distance * (_GROWTH - 1), distance)))
        distance *= _GROWTH
    middle = sources + distance, _polynomials(n - 2 * (sources + distance), distance)
    return [*low, middle, *((n - start - len(basis), basis) for start, basis in reversed(low))]


def _restrict(blocks: list[_Block], x: Array) -> Array:
    return np.concatenate([basis.T @ x[start : start + len(basis)] for start, basis in blocks])


@dataclass(frozen=True)
class FourierBasis:
    """The transform, and the correction in the modes of the Galerkin operator.

    Attributes
    ----------
    matrix, inside, ends
        The axis's operator, the rows that repeat its stencil, and the other rows.
    waves
        The transform's modes. The mean is left to the correction.
    near
        The points whose values enter the residual.
    blocks, expansion, reduced
        The correction's space, the same as a product, and the basis of the operator on it.
    gather
        From the mean, the right-hand side at `ends` and the values at `near`, to amplitudes.
    """

    matrix: sp.csr_array
    inside: slice
    ends: Array
    near: Array
    transform: Fourier
    waves: Modes
    blocks: list[_Block]
    expansion: Product
    reduced: DenseBasis
    gather: Array

    @classmethod
    def of(cls, axis: Axis) -> "FourierBasis":
        """For an axis that `suits`."""
        assert axis.uniform is not None
        reach = axis.band.shape[1] // 2
        start, stop, n = axis.uniform.start, axis.uniform.stop, axis.n
        if not axis.symmetric:  # the transpose has to repeat the stencil in the same rows
            start, stop = start + reach, stop - reach
        transform = Fourier(next_fast_len(stop - start, real=True))
        waves = _symbol(axis, 2 * np.pi / transform.length * transform.frequencies)
        waves[0] = waves.max()
        sources = max(start, n - stop) + reach
        blocks = _blocks(n, sources)
        space = la.block_diag(*(basis for _, basis in blocks))
        reduced = DenseBasis.of(_restrict(blocks, axis.matrix @ space), axis.symmetric)
        ends, near = np.r_[:start, stop:n], np.r_[:sources, n - sources : n]
        parts = axis.matrix, slice(start, stop), ends, near, transform, Modes(waves), blocks
        return cls(
            *parts, Product([basis for _, basis in blocks]), reduced, np.empty(0)
        )._with_gather()

    def _with_gather(self) -> "FourierBasis":
        """With u zero at the ends, the residual is the mean, plus T u across the two sets."""
        n, count = self.matrix.shape[0], len(self.ends)
        at_end = np.isin(np.arange(n), self.ends).astype(float)
        residual = np.zeros((n, 1 + count + len(self.near)))
        residual[self.inside, 0] = 1
        residual[self.ends, 1 + np.arange(count)] = 1
        crossing = at_end[self.near] - at_end[:, None]
        residual[:, 1 + count :] = self.matrix[:, self.near].toarray() * crossing
        return replace(self, gather=self.reduced.forward(_restrict(self.blocks, residual), 0))

    @property
    def modes(self) -> Modes:
        """Those of the correction, which include the weakest."""
        return self.reduced.modes

    def solve(self, x: Array, axis: int, remainder: Remainder, scaling: Scaling) -> Array:
        """Invert this axis's operator plus those of the remaining axes."""
        before, start = (slice(None),) * axis, self.inside.start
        amplitudes = self.transform.forward(x, axis, start, self.inside.stop, scaling.first)
        mean, at_ends = amplitudes.take([0], axis), x.take(self.ends, axis)
        if scaling.first is not None:
            at_ends *= scaling.first.take(self.ends, axis)
        amplitudes[(*before, 0)] = 0
        amplitudes = remainder(amplitudes, self.waves)
        u = self.transform.backward(amplitudes, axis, start, x.shape[axis], scaling.out)

        known = np.concatenate([mean, at_ends, u.take(self.near, axis)], axis)
        u[(*before, self.ends)] = 0
        amplitudes = remainder(along(self.gather, known, axis), self.modes)
        correction = self.reduced.backward(amplitudes, axis, np.isrealobj(x), Scaling())
        return self.expansion(correction, axis, start=u, last=scaling.last, out=u)

    def rescaled(self, a: float, b: float) -> "FourierBasis":
        """The basis of a T + b I. The diagonal of `matrix` is never used."""
        waves, reduced = self.waves.rescaled(a, b), self.reduced.rescaled(a, b)
        return replace(self, matrix=a * self.matrix, waves=waves, reduced=reduced)._with_gather()

    def singular(self) -> "FourierBasis":
        """With the null vector's mode marked."""
        return replace(self, reduced=self.reduced.singular())

    def transposed(self) -> "FourierBasis":
        """The basis of Tᵀ."""
        matrix = sp.csr_array(self.matrix.T)
        return replace(self, matrix=matrix, reduced=self.reduced.transposed())._with_gather()

    def describe(self) -> str:
        """The method in words."""
        return (
            f"fast Fourier transform of length {self.transform.length}, with a boundary "
            f"correction of rank {len(self.ends)}"
        )
