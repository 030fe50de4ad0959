"""Make a nearly uniform axis of a fit uniform, and alike at both ends, for a faster transform."""

import numpy as np

from .._method import Array, Vector
from ..parallel.layout import extents, window
from ..parallel.rows import Box
from .axis import at_columns
from .coefficient import Coefficient, extend
from .matrix import GridMatrix
from .plan import LONG

_ALIKE_ENDS = 0.1


def axes_to_flatten(
    matrix: GridMatrix, c: Coefficient, row_sum: Vector, zone: Box, scaled: bool
) -> list[int]:
    """The axes to treat as uniform.

    A little variation beside a large remainder is mostly the remainder's own noise. On a long
    axis a fast transform is worth as much variation again as the fit misses anyway.
    """
    sizes, inner = extents(matrix.active), window(zone, matrix.active)
    missed = np.ptp(np.log(matrix.sample(c.remainder, zone)))
    variation = []
    for j, mass in enumerate(c.masses):
        lowest = c.levels[j] * np.exp(mass) * (np.pi / sizes[j]) ** 2
        reaction = np.log(abs(matrix.profile(row_sum, j, zone)) + lowest)
        profiles = mass, c.profiles[j][j] - mass, reaction - mass
        variation.append(sum(np.ptp(profile[inner[j]]) for profile in profiles))
    fast = [j for j, n in enumerate(sizes) if n >= LONG and variation[j] <= max(0.05, missed)]
    # The axis along which lines are solved needs no transform. Scaling takes up the variation of
    # any other, and then the slowest axis is best left, as it is the dearest to transform.
    urgency = [-j if scaled else v for j, v in enumerate(variation)]
    line = max(
        range(len(sizes)), key=lambda j: (LONG, urgency[j]) if j in fast else (sizes[j], np.inf)
    )
    noisy = [j for j, n in enumerate(sizes) if variation[j] <= 0.3 * missed and n >= 32]
    return sorted({*fast} - {line} | {*noisy})


def trend_of(mass: Vector, inner: slice) -> Vector:
    """What to take from a logarithmic mass to leave it uniform, and alike at similar ends."""
    trend = extend(mass, inner)
    lopsided = (mass - trend - (mass - trend)[::-1]) / 2
    return trend + lopsided * (abs(lopsided).max() < _ALIKE_ENDS)


def flattened(band: Array, row_sums: Vector, inner: slice) -> tuple[Array, Vector]:
    """A symmetric band with one stencil inside, and its closures scaled to suit."""
    n, reach = len(band), band.shape[1] // 2
    steps = np.arange(-reach, reach + 1)
    strength = extend(-band @ steps**2, inner)
    if strength.min() <= 0 or inner.stop - inner.start <= 2 * reach:
        return band, row_sums
    strength /= np.exp(np.log(strength).mean())
    band = band / np.sqrt(strength[:, None] * at_columns(strength, band))
    stencil = np.median(band[inner.start + reach : inner.stop - reach], axis=0)
    stencil = (stencil + stencil[::-1]) / 2 * (band[n // 2] != 0)
    inside = np.isin(np.arange(n), np.arange(n)[inner])
    band = np.where(inside[:, None] & at_columns(inside, band), stencil, band)
    row_sums = np.where(inside, row_sums[inner].mean(), row_sums / strength)
    # An operator that is the same from both ends splits into two of half the size.
    rows = np.c_[band, row_sums]
    mirrored = np.c_[band[:, ::-1], row_sums][::-1]
    if (abs(rows - mirrored).sum(axis=1) < _ALIKE_ENDS * abs(rows).sum(axis=1)).all():
        rows = (rows + mirrored) / 2
    return rows[:, :-1], rows[:, -1]
