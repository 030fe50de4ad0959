"""Row weights that make a matrix symmetric, if any do."""

from dataclasses import dataclass

import numpy as np

from .._method import Vector
from ..kernels.rows import Fields
from ..parallel.rows import Box
from .matrix import GridMatrix

ROUNDING = 1e-12
NEARLY = 1e-5
"""Relative asymmetries: of rounding, and of entries that were stored with fewer digits."""


@dataclass(frozen=True)
class Weighting:
    """Row weights, and the asymmetry that they leave on the whole and away from the boundary."""

    weights: Vector
    whole: float
    inside: float
    only_signs: bool = True


def _asymmetry(matrix: GridMatrix, within: Box, weights: Vector, unit: float) -> float:
    probe, square = matrix.comm.sum(matrix.passes.asymmetry(within, weights, 1 / unit))
    return float(abs(probe) / np.sqrt(square)) if square else 0.0


def _integrate(matrix: GridMatrix, signs: Vector) -> Vector:
    """Multiply up the ratios of mirrored couplings, from the centre outwards, axis by axis."""
    weights = np.ones(len(signs))
    for axis in range(len(matrix.grid)):
        before, after = (c * signs for c in matrix.passes.neighbours(matrix.active, axis))
        with matrix.lines(axis, weights, before, after, write=True) as (w, before, after):
            ratio = after[..., :-1] / before[..., 1:]
            ratio[~((ratio > 0) & (ratio < np.inf))] = 1
            centre = w.shape[-1] // 2
            start = w[..., centre, None]
            w[..., centre + 1 :] = start * np.cumprod(ratio[..., centre:], axis=-1)
            w[..., :centre] = start / np.cumprod(ratio[..., :centre][..., ::-1], axis=-1)[..., ::-1]
    return weights * signs


def _signs(matrix: GridMatrix, fields: Fields) -> Vector:
    """Signs that make the diagonal positive: row by row where it is strong, else as a whole."""
    low, high = matrix.extremes(fields.diagonal, matrix.active)
    if low < 0 < high and not matrix.comm.any(
        (4 * abs(fields.diagonal) < sum(fields.strength)).any()
    ):
        return np.sign(fields.diagonal)
    if low < 0 < high:
        strong = fields.diagonal / (abs(fields.diagonal) + sum(fields.strength) + 1e-300)
        high = float(matrix.comm.sum(strong.sum()))
    return np.full(len(fields.diagonal), 1.0 if high > 0 else -1.0)


def find_weighting(matrix: GridMatrix, fields: Fields, zone: Box) -> Weighting:
    """Signs alone if they do, or else if no weights do. Collective."""
    signs = _signs(matrix, fields)
    unit = float(matrix.comm.max(max(s.max(initial=0) for s in fields.strength))) or 1.0
    plain = _asymmetry(matrix, matrix.active, signs, unit)
    if plain <= ROUNDING:
        return Weighting(signs, plain, plain)
    with np.errstate(all="ignore"):
        weights = _integrate(matrix, signs)
        low, high = matrix.extremes(sum(fields.strength) * abs(weights), zone)
        # Advection may be symmetric in exponential weights, which are of no use.
        usable = not matrix.comm.any(not np.isfinite(weights).all() or not weights.all())
    if usable and (matrix.holes is not None or high < 1e10 * low):
        whole = _asymmetry(matrix, matrix.active, weights, high)
        inside = whole if whole <= ROUNDING else _asymmetry(matrix, zone, weights, high)
        if inside <= NEARLY:
            return Weighting(weights, whole, inside, only_signs=False)
    return Weighting(signs, plain, _asymmetry(matrix, zone, signs, unit))
