"""The structured interior of one rank's rows, and its Green's function.

With g the differences ``x[j] - x[j - stride]``, the interior rows say M g = f. For heat the flux
f is a running sum of the right-hand side; for advection it is the right-hand side itself. The
rows leave a few degrees of freedom open: a constant flux, and modes that decay from either end.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf

from .._limits import require_memory
from .._method import Array, Vector
from ..kernels import line as kernels
from .line import EPS, SUM_OFF, Line
from .symmetry import Symmetry

MAX_CLOSURE = 48
"""Rows at either end of a rank's share that may differ from the interior."""

_MAX_REACH = 24
_MAX_STAGES = 9
_HIGH_CONTRAST = 16


@dataclass(frozen=True)
class Run:
    """Local rows `first` to `last` follow a stencil of half-width p, once they are weighted.

    The Green's function takes the rows `start` to `stop` among them. The margin lets it serve
    the transposed matrix too, and keeps its columns on this rank.
    """

    first: int
    last: int
    p: int
    margin: int

    @property
    def start(self) -> int:
        return self.first + self.margin

    @property
    def stop(self) -> int:
        return self.last - self.margin


def _run(line: Line, first: int, last: int, p: int) -> Run | None:
    run = Run(first, last, p, max(line.reach, 2 * p))
    fits = max(first, line.count - last) <= MAX_CLOSURE and run.stop - run.start >= 2 * p
    return run if fits else None


class Interior(ABC):
    """What the constant and the variable interior share."""

    kind: str
    order: int
    stride = 1
    summed = True
    high_contrast = False
    _shape: Vector | None = None

    def __init__(self, run: Run, skipped: int, weights: Vector | None, size: float) -> None:
        """Dividing the weighted rows by `size` brings them near 1, and so in line across ranks."""
        self.run, self.count = run, run.stop - run.start + skipped
        self.length = self.count + 2 * run.p - self.stride
        self.window = 2 * run.p - self.stride
        self.rows = slice(run.start, run.start + self.count)
        self.columns = slice(run.start - run.p, self.rows.stop + run.p)
        self.level, self.weights = 1 / size, None
        self.end_weights = np.full(2 * (run.margin + run.p), self.level)
        if weights is not None:
            inside = weights[run.first : run.last]
            ends = run.margin + run.p
            self.end_weights *= np.r_[inside[:ends], inside[-ends:]]
            if np.ptp(inside) > 4 * EPS * abs(inside[0]):
                self.weights = weights[self.rows].copy()
            else:
                self.level *= float(inside[0])

    @abstractmethod
    def differences(self, b: Vector, transpose: bool, flux: float, g: Vector) -> Vector:
        """Put a particular solution for the interior rows' b in g, and return its totals."""

    @abstractmethod
    def _response(self, index: int, length: int) -> Vector:
        """M⁻¹ of a unit vector, as far as `length` entries from the end that it is near."""

    def _source(self, b: Vector, transpose: bool, gain: float) -> kernels.Source:
        """The transposed matrix has its weights on the other side, and advection changes sign."""
        if self.summed:
            offset, gain = self.run.p, -gain
        else:
            offset, gain = self.run.p - 1, -gain if transpose else gain
        if transpose:
            return b, None, offset, gain
        return b, self.weights, offset, gain * self.level

    def _find_modes(self, extent: int) -> None:
        """Keep the decaying modes up to where they vanish, and the trace of every mode."""
        s, q = self.stride, self.run.p - (self.stride if self.summed else 1)
        extent = min(extent, self.length)
        self._head = _rows([self._response(k, extent) for k in range(q)])
        tail = [self._response(-1 - k, extent)[::-1] for k in range(q)]
        self._tail = _rows(tail)[:, ::-1].copy()
        traces = []
        if self.summed and self._shape is None:
            for k in range(s):
                ends = np.r_[: self.window, self.length - self.window : self.length] % s == k
                totals = (np.arange(s) == k) * float(len(range(k, self.length, s)))
                traces.append(np.r_[ends[: self.window], totals, ends[self.window :]])
        elif self._shape is not None:
            traces.append(self._trace_of(self._shape, 0))
        traces += [self._trace_of(mode, 0) for mode in self._head]
        traces += [self._trace_of(mode, self.length - len(mode)) for mode in self._tail]
        self.mode_traces = np.reshape(traces, (self.window, 2 * self.window + s)).T

    def _trace_of(self, mode: Vector, start: int) -> Vector:
        at = np.r_[: self.window, self.length - self.window : self.length] - start
        ends = np.where((at >= 0) & (at < len(mode)), mode[at.clip(0, len(mode) - 1)], 0)
        totals = [mode[(k - start) % self.stride :: self.stride].sum() for k in range(self.stride)]
        return np.r_[ends[: self.window], totals, ends[self.window :]]

    def weigh(self, x: Vector) -> None:
        """Multiply the interior rows of x by their weights, in place."""
        x[self.rows] *= self.level
        if self.weights is not None:
            x[self.rows] *= self.weights

    def trace(self, g: Vector, totals: Vector) -> list[Vector]:
        """All that the other rows need to know of g: its two ends and its totals."""
        return [g[: self.window], totals, g[self.length - self.window :]]

    def flux(self, amplitudes: Vector) -> float:
        """The constant flux among the modes, for a second pass that starts from it."""
        return 0.0

    def integrate(self, g: Vector, start: Vector, amplitudes: Vector) -> None:
        """Add the modes to g, and turn it into the values that follow `start`."""
        q, smooth = len(self._head), self.stride * self.summed
        if q:
            g[: self._head.shape[1]] += amplitudes[smooth : smooth + q] @ self._head
            g[-self._tail.shape[1] :] += amplitudes[smooth + q :] @ self._tail
        slope = amplitudes[:smooth] if smooth else np.zeros(self.stride)
        kernels.integrate(g, start, slope, self._shape)


def _rows(modes: list[Vector]) -> Array:
    """Decaying modes as rows of unit height, cut off where all are below rounding."""
    if not modes:
        return np.empty((0, 0))
    rows = np.zeros((len(modes), max(map(len, modes))))
    for row, mode in zip(rows, modes, strict=True):
        row[: len(mode)] = mode / abs(mode).max()
    return rows


def _reciprocal(m: Vector) -> tuple[list[Vector], float] | None:
    """1/m(z) as a gain times short symmetric filters in z, z², z⁴ and so on, from the centre out.

    m(z) m(-z) is a polynomial in z² whose roots are the squares of m's, so a few such steps
    leave a constant. They do not if m has a root near the unit circle.
    """
    stages: list[Vector] = []
    gain = 1.0
    while m[0] != 0 and abs(m).max() <= abs(m[0]) and len(stages) <= _MAX_STAGES:
        gain, m = gain / m[0], m / m[0]
        m = m[: np.flatnonzero(abs(m) > EPS / 16)[-1] + 1]
        if len(m) == 1:
            return stages, gain
        mirrored = m * (-1.0) ** np.arange(len(m))
        stages.append(mirrored[1:])
        product = np.convolve(np.r_[m[:0:-1], m], np.r_[mirrored[:0:-1], mirrored])
        m = product[len(product) // 2 :: 2]
    return None


def _accuracy(stencil: Vector, derivative: int) -> int:
    """The order to which a symmetric or skew stencil approximates its derivative."""
    offsets = np.linspace(-1, 1, len(stencil))
    order = 2
    while order < len(stencil):
        terms = stencil * offsets ** (derivative + order)
        if abs(terms.sum()) > 1e-9 * abs(terms).sum():
            break
        order += 2
    return order


class ConstantInterior(Interior):
    """M is Toeplitz, and its inverse a short filter. Nothing of length n is kept but weights."""

    @classmethod
    def recognise(cls, line: Line) -> "ConstantInterior | None":
        middle = line.count // 2
        row = line.stencil(middle)
        p, noise = len(row) // 2, 8 * EPS * line.size[middle]
        if p == 0:
            return None
        summed = bool(abs(row - row[::-1]).sum() <= noise)
        stencil = (row + row[::-1]) / 2 if summed else (row - row[::-1]) / 2
        if summed and abs(stencil.sum()) > noise:
            return None
        stride = 2 if not summed or abs(stencil[::2].sum()) <= noise else 1
        first, last, weights = line.passes.match(stencil, middle)
        run = _run(line, first, last, p)
        if run is None or (summed and p < stride):
            return None
        half = stencil[p:]
        if summed:
            beyond = [half[l + stride :: stride] for l in range(p - stride + 1)]
            m = np.array([-taps @ np.arange(1, len(taps) + 1) for taps in beyond])
        else:
            m = np.array([half[l + 1 :: 2].sum() for l in range(p)])
        inverse = _reciprocal(m / abs(stencil).sum())
        if inverse is None:
            return None
        return cls(run, line.skipped, weights, stencil, stride, inverse)

    def __init__(
        self,
        run: Run,
        skipped: int,
        weights: Vector,
        stencil: Vector,
        stride: int,
        inverse: tuple[list[Vector], float],
    ) -> None:
        self.stride, self.summed = stride, bool(stencil[0] == stencil[-1])
        super().__init__(run, skipped, weights, abs(stencil).sum())
        stages, self._gain = inverse
        counts = np.array([len(taps) for taps in stages], np.int64)
        self._filter = (np.concatenate([np.empty(0), *stages]), counts)
        heat = "heat, constant coefficients" + ", wide stencil" * (stride == 2)
        self.kind = heat if self.summed else "advection"
        self.order = _accuracy(stencil, 1 + self.summed)
        self._find_modes(int(counts @ 2 ** np.arange(len(counts))) + run.p)

    def differences(self, b: Vector, transpose: bool, flux: float, g: Vector) -> Vector:
        source = self._source(b, transpose, self._gain)
        return kernels.filter_sum(self._filter, source, self.stride, self.summed, g)

    def _response(self, index: int, length: int) -> Vector:
        g = np.empty(length)
        kernels.filter_sum(self._filter, (np.ones(1), None, index % length, 1.0), 1, False, g)
        return g


class VariableInterior(Interior):
    """M is banded and definite, and kept as its Cholesky factor."""

    kind = "heat, variable coefficients"

    @classmethod
    def recognise(cls, line: Line, symmetry: Symmetry) -> "VariableInterior | None":
        middle = line.count // 2
        odd = np.flatnonzero(line.flags)
        first = int(odd[odd < middle].max(initial=-1)) + 1
        last = int(odd[odd >= middle].min(initial=line.count))
        if line.skipped or max(first, line.count - last) > MAX_CLOSURE:
            return None
        row = line.stencil(middle)
        lopsided = abs(row - row[::-1]).sum() > SUM_OFF * line.size[middle]
        if lopsided and np.array_equal(row, line.stencil(middle - 1)):
            return None  # Advection with diffusion, which only exponential weights symmetrise.
        # A closure's rows may be symmetric and sum to zero, and differ only in being wider.
        for p in range(max(len(row) // 2, 1), line.reach + 1):
            ends = np.r_[first : first + MAX_CLOSURE, last - MAX_CLOSURE : last].clip(first, last)
            i, _, offset, values = line.entries(np.unique(ends[ends < last]))
            wide = i[(abs(offset) > p) & (abs(values) > 4 * EPS * line.size[i])]
            inner = wide[wide < middle].max(initial=first - 1) + 1
            run = _run(line, int(inner), int(wide[wide >= middle].min(initial=last)), p)
            if run is None:
                continue
            require_memory(8 * (p + 4) * line.count, "a 1-D preconditioner")
            M = np.full((run.stop - run.start + 2 * p - 1, p), 0.0)
            if line.passes.add_flux_band(symmetry.weights, run.start - p, M):
                return cls.factorise(run, symmetry.weights, M)
        return None

    @classmethod
    def factorise(cls, run: Run, weights: Vector | None, M: Array) -> "VariableInterior | None":
        """From M's lower band, which it overwrites. None if M is not definite."""
        size = float(4 * M[len(M) // 2, 0])
        if not size:
            return None
        M /= size
        factor, info = dpbtrf(M.T, lower=1, overwrite_ab=1)
        if info or not np.isfinite(factor[0]).all():
            return None
        factor[0] = 1 / factor[0]
        factor *= factor[0].copy()
        return cls(run, weights, factor.T, size)

    def __init__(self, run: Run, weights: Vector | None, factor: Array, size: float) -> None:
        super().__init__(run, 0, weights, size)
        self._factor, self.order = factor, 2 * run.p
        self.high_contrast = bool(factor[:, 0].max() > _HIGH_CONTRAST * factor[:, 0].min())
        self._shape = np.ones(self.length)
        kernels.flux_solve(factor, None, 0.0, self._shape)
        self._unit_flux = 1 / abs(self._shape).max()
        self._shape *= self._unit_flux
        self._find_modes(64 * run.p)

    def differences(self, b: Vector, transpose: bool, flux: float, g: Vector) -> Vector:
        return kernels.flux_solve(self._factor, self._source(b, transpose, 1.0), flux, g)

    def flux(self, amplitudes: Vector) -> float:
        return float(amplitudes[0] * self._unit_flux)

    def _response(self, index: int, length: int) -> Vector:
        """Solved on an end of the factor that is lengthened until the response dies within it."""
        g = np.zeros(length)
        g[index] = 1
        part = self._factor[:length] if index >= 0 else self._factor[-length:]
        kernels.flux_solve(part, None, 0.0, g)
        far = g[-self.run.p :] if index >= 0 else g[: self.run.p]
        if length == self.length or abs(far).max() <= EPS**2 * abs(g).max():
            return g
        return self._response(index, min(4 * length, self.length))


def find_interior(line: Line, symmetry: Symmetry) -> Interior | None:
    """The structure of this rank's rows, if they have one and are enough to show it."""
    if line.count < 6 or line.reach > _MAX_REACH or line.shifted:
        return None
    return ConstantInterior.recognise(line) or VariableInterior.recognise(line, symmetry)
