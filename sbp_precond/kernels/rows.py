"""Bindings of the passes over a matrix's rows (survey.c and fit.c)."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._method import Array, Vector
from .library import call

_Box = Sequence[tuple[int, int]]
_I64, _POINTER = ctypes.c_int64, ctypes.c_void_p


class _Csr(ctypes.Structure):
    _fields_ = [
        *[(name, _I64) for name in ("rows", "columns", "stored", "wide")],
        *[(name, _POINTER) for name in ("indptr", "indices", "data")],
    ]


class _Block(ctypes.Structure):
    _fields_ = [
        ("a", _Csr),
        ("longest", _I64),
        *[(name, _I64 * 3) for name in ("grid", "low", "high")],
        ("first", _I64),
    ]


class _Bands(ctypes.Structure):
    _fields_ = [("reach", _I64 * 3), ("entries", _POINTER * 3)]


class _Fields(ctypes.Structure):
    _fields_ = [
        ("strength", _POINTER * 3),
        ("drift", _POINTER * 3),
        ("row_sum", _POINTER),
        ("diagonal", _POINTER),
        ("reach", _I64 * 3),
    ]


def _describe(csr: Any) -> _Csr:
    arrays = csr.indptr, csr.indices, csr.data
    if not (
        csr.indptr.dtype == csr.indices.dtype
        and csr.indices.dtype in (np.int32, np.int64)
        and csr.data.dtype == np.float64
        and len(csr.indptr) == csr.shape[0] + 1
        and all(array.flags.c_contiguous and array.flags.aligned for array in arrays)
    ):
        raise ValueError("the arrays of the CSR matrix do not match its shape; build it anew")
    stored = min(len(csr.indices), len(csr.data))
    pointers = (array.ctypes.data for array in arrays)
    return _Csr(*csr.shape, stored, csr.indices.itemsize == 8, *pointers)


@dataclass(frozen=True)
class Survey:
    """What one pass over the rows found. With a `fault`, only `row` means anything."""

    fault: str | None
    row: int
    canonical: bool
    longest: int
    lone: Array
    """Which rows have just one significant entry."""


def survey(csr: Any) -> Survey:
    """Look for malformed, non-finite and zero rows. The other kernels rely on this check."""
    lone, report = np.empty(csr.shape[0], bool), np.zeros(3, np.int64)
    fault = (None, "malformed", "not finite", "zero")[
        call("sbp_survey", _describe(csr), lone, report)
    ]
    return Survey(fault, int(report[0]), not report[1], int(report[2]), lone)


def magnitudes(csr: Any, x: Vector) -> Vector:
    """Return |A| |x|."""
    y = np.empty(csr.shape[0])
    call("sbp_magnitudes", _describe(csr), x, y)
    return y


@dataclass
class Fields:
    """Per row: see `Fields` in fit.c."""

    strength: list[Vector]
    drift: list[Vector]
    row_sum: Vector
    diagonal: Vector
    reach: list[int]


def _corners(box: _Box) -> Array:
    return np.array([(0, 1)] * (3 - len(box)) + list(box), np.int64).T.copy()


def _pointers(arrays: Sequence[Array]) -> Any:
    return (_POINTER * 3)(*[None] * (3 - len(arrays)), *(a.ctypes.data for a in arrays))


class GridRows:
    """Surveyed, canonical CSR rows that cover boxes of a 2-D or 3-D grid.

    Each method visits the local rows whose points lie `within` a box.
    """

    def __init__(
        self, csr: Any, longest: int, grid: Sequence[int], boxes: Sequence[tuple[_Box, int]]
    ) -> None:
        self._csr, self._dimension = csr, len(grid)
        triple = _I64 * 3
        full = triple(*_corners([(0, n) for n in grid])[1])
        self._blocks = [
            _Block(_describe(csr), longest, full, *(triple(*c) for c in _corners(box)), first)
            for box, first in boxes
        ]

    def _run(self, name: str, within: _Box, *arguments: Any) -> bool:
        return not any(call(name, block, _corners(within), *arguments) for block in self._blocks)

    def _bands(self, bands: Sequence[Array]) -> tuple[_Bands, list[Array]]:
        padded = [np.zeros((1, 1))] * (3 - self._dimension) + list(bands)
        return _Bands((_I64 * 3)(*(b.shape[1] // 2 for b in padded)), _pointers(padded)), padded

    def match(self, within: _Box, bands: Sequence[Array], limit: float) -> tuple[Vector, float]:
        """Row scales w with A = diag(w) (T₀ ⊕ T₁ ...), and the mismatch; inf past `limit`."""
        described, padded = self._bands(bands)
        sizes = [abs(b).sum(axis=1) - abs(b[:, b.shape[1] // 2]) for b in padded]
        scale, worst = np.zeros(self._csr.shape[0]), np.zeros(1)
        matched = self._run("sbp_match", within, described, *sizes, limit, scale, worst)
        return scale, worst[0] if matched else np.inf

    def measure(self, within: _Box, weights: Vector | None, farthest: int, drift: bool) -> Fields:
        """The local coefficients, and the longest step per axis up to `farthest`."""
        count, d = self._csr.shape[0], self._dimension
        strength = [np.zeros(count) for _ in range(d)]
        drifts = [np.zeros(count) for _ in range(d if drift else 0)]
        sums, diagonal = np.zeros(count), np.zeros(count)
        out = _Fields(
            _pointers(strength), _pointers(drifts), sums.ctypes.data, diagonal.ctypes.data
        )
        self._run("sbp_measure", within, weights, farthest, out)
        return Fields(strength, drifts, sums, diagonal, list(out.reach)[-d:])

    def asymmetry(self, within: _Box, weights: Vector, factor: float) -> Vector:
        """This rank's share of the two sums of `sbp_asymmetry`."""
        sums = np.zeros(2)
        self._run("sbp_asymmetry", within, weights, float(factor), sums)
        return sums

    def neighbours(self, within: _Box, axis: int) -> tuple[Vector, Vector]:
        """The couplings to the point before and the point after along an axis."""
        before, after = np.zeros(self._csr.shape[0]), np.zeros(self._csr.shape[0])
        self._run("sbp_neighbours", within, axis + 3 - self._dimension, before, after)
        return before, after

    def sum_lines(self, within: _Box, zone: _Box, weights: Vector, bands: Sequence[Array]) -> None:
        """Add the weighted off-diagonal entries of the lines through `zone` to `bands`."""
        described, _padded = self._bands(bands)
        self._run("sbp_sum_lines", within, _corners(zone), weights, described)
