"""The nearest separable operator to a matrix that is not separable."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .._method import Array, Vector
from ..kernels.rows import Fields
from ..parallel.layout import extents, window
from ..parallel.rows import Box
from . import quality
from .axis import FARTHEST, Axis, moved, transpose
from .coefficient import Coefficient, Roughness, extend, split
from .fit import SINGULAR_ROW_SUM, Fit, quotient
from .flatten import axes_to_flatten, flattened, trend_of
from .matrix import GridMatrix
from .weights import NEARLY, ROUNDING, find_weighting


def _inside(active: Box, reach: Sequence[int], parts: int) -> Box:
    """The active points without the layers that closures touch, or a `parts`th at each end."""
    layers = (min(r + 1, (n - 1) // parts) for r, n in zip(reach, extents(active), strict=True))
    return tuple((a + layer, b - layer) for (a, b), layer in zip(active, layers, strict=True))


def _share_reaction(
    sums: list[Vector], inner: Sequence[slice], masses: Sequence[Vector], floor: float
) -> list[Vector]:
    """Every axis's row sums hold the mean reaction. Count it once, and keep it over `floor`."""
    d = len(sums)
    mean = np.average(sums[0][inner[0]], weights=masses[0][inner[0]])
    least = [max(s[span].min(), 0) for s, span in zip(sums, inner, strict=True)]
    dip = d * mean - sum(least)
    shrink = 1 - (mean - floor) / dip if dip > mean - floor > 0 else 0.0
    pairs = zip(sums, inner, strict=True)
    return [s - shrink * (extend(s, span) - mean) - mean * (d - 1) / d for s, span in pairs]


def _line_means(
    matrix: GridMatrix, reach: Sequence[int], zone: Box, weights: Vector, masses: Sequence[Vector]
) -> list[Array]:
    """For each axis, the mean of the weighted couplings on the lines that cross the zone."""
    shapes = [(n, 2 * r + 1) for n, r in zip(matrix.grid, reach, strict=True)]
    bands = matrix.passes.sum_lines(matrix.active, zone, weights, shapes)
    parts = zip(bands, _mass_across(matrix, zone, masses), matrix.active, strict=True)
    return [moved(matrix.comm.sum(band) / mass, -a, b - a) for band, mass, (a, b) in parts]


def _mass_across(matrix: GridMatrix, zone: Box, masses: Sequence[Vector]) -> list[float]:
    totals = [m[span].sum() for m, span in zip(masses, window(zone, matrix.active), strict=True)]
    return [prod(totals) / total for total in totals]


def _row_sums(
    matrix: GridMatrix, core: Box, row_sum: Vector, masses: Sequence[Vector], firm: bool
) -> list[Vector]:
    """For each axis, its penalties and its share of the reaction, per unit of mass."""
    sizes, across = extents(core), _mass_across(matrix, core, masses)
    sums = [
        matrix.profile(row_sum, i, core) * (prod(sizes) // sizes[i]) / across[i] / mass
        for i, mass in enumerate(masses)
    ]
    if not any(s.any() for s in sums):
        # What holds the solution fixed lies where no line passes, as a pinned corner does.
        spread = float(matrix.comm.sum(abs(row_sum).sum())) / prod(m.sum() for m in masses)
        sums = [s + 0.1 * spread for s in sums]
    reaction = matrix.sample(row_sum, core) / prod(matrix.sample_factors(masses, core))
    if firm and (reaction.min() >= 0 or core == matrix.active):
        return [abs(s) for s in sums]
    return _share_reaction(sums, window(core, matrix.active), masses, max(reaction.min(), 0))


def _axes(
    operators: Sequence[Array],
    sums: Sequence[Vector],
    masses: Sequence[Vector],
    inner: Sequence[slice],
    symmetrise: bool,
    flatten: Sequence[int],
) -> list[Axis]:
    """The diagonals come from the row sums."""
    axes = []
    for i, (K, mass) in enumerate(zip(operators, masses, strict=True)):
        K, row_sums = (K + transpose(K)) / 2 if symmetrise else K, mass * sums[i]
        if i in flatten:
            K, row_sums = flattened(K, row_sums, inner[i])
        axes.append(Axis.of(K / mass[:, None], row_sums / mass, mass))
    return axes


def _diffusion_share(
    matrix: GridMatrix, c: Coefficient, row_sum: Vector, zone: Box, core: Box
) -> tuple[float, float]:
    """Diffusion's part in the weakest and in the strongest mode. The reaction has the rest."""
    sums = abs(matrix.sample(row_sum, core))
    # Beside a hole, the couplings to it pass for a reaction.
    reaction = float(sums.mean() if matrix.holes is None else np.median(sums))
    weakest = sum(s / 2 * (np.pi / n) ** 2 for s, n in zip(c.levels, extents(zone), strict=True))
    strongest = 2 * sum(c.levels)
    return weakest / (weakest + reaction), strongest / (strongest + reaction)


def _has_row_sums(fields: Fields, weights: Vector) -> bool:
    """Whether this rank's rows show that the constants are no null vector. The first mostly do."""
    return any(
        (
            (abs(fields.row_sum[s]) > SINGULAR_ROW_SUM * abs(fields.diagonal[s]))
            & (weights[s] != 0)
        ).any()
        for s in (slice(4096), slice(None))
    )


def nearest_fit(matrix: GridMatrix, firm: bool = False, plain: bool = False) -> Fit:
    """Fit the matrix. Collective.

    A `firm` fit errs towards a large diagonal, and is not flattened. If it is also `plain` it is
    a positively weighted mean of whole line operators, and so is as definite as they are.
    """
    active, d = matrix.active, len(matrix.grid)
    fields = matrix.passes.measure(active, FARTHEST, drift=False)
    fields.reach, fields.periodic = matrix.comm.max([fields.reach, fields.periodic]).tolist()
    # Means need some width. Row sums show the reaction only where no penalty reaches.
    zone, core = _inside(active, fields.reach, 3), _inside(active, fields.reach, 2)
    inner = window(zone, active)
    weighting = find_weighting(matrix, fields, zone)
    weights, diffusive = weighting.weights, weighting.inside <= NEARLY
    if matrix.holes is not None:
        weights[matrix.holes] = 0
    if not diffusive:
        drifts = matrix.passes.measure(active, FARTHEST, drift=True).drift
        fields.drift = [drift * weights for drift in drifts]
    singular = not matrix.comm.any(_has_row_sums(fields, weights))
    fields.row_sum *= weights
    for strength in () if weighting.only_signs else fields.strength:
        strength *= abs(weights)

    c = split(matrix, fields.strength, zone)
    fields.strength.clear()
    contrast, traces = c.least_contrast(matrix, zone)
    roughness = Roughness.of(matrix, c, zone, contrast, fields.periodic)
    weakest, strongest = _diffusion_share(matrix, c, fields.row_sum, zone, core)
    # A diffusive matrix is scaled on both sides, to stay symmetric. Any other is scaled by rows,
    # which also undoes whatever row scaling it came with.
    power, flatten = 0.0 if diffusive else 1.0, []
    if diffusive and not plain:
        if roughness.wants_scaling:
            power = (weakest + strongest) / 2
        else:
            c.move_to_remainder(matrix, traces)
        if not firm:
            flatten = axes_to_flatten(matrix, c, fields.row_sum, zone, power > 0.9)
            trends = [trend_of(m, inner[j]) * (j in flatten) for j, m in enumerate(c.masses)]
            c.move_to_remainder(matrix, trends)
    masses = [np.exp(m) for m in c.masses]
    scaling = c.remainder if power == 1 else c.remainder**power

    # Couplings and penalties grow with the remainder, so it is divided out of them even where
    # it is not scaled for. A reaction term does not.
    divisor = c.remainder if strongest > 0.9 and not plain else scaling
    row_sum = fields.row_sum / divisor
    if divisor is not scaling:
        parts = (matrix.layout.parts(core, field) for field in (row_sum, divisor, scaling))
        for (_, part), (_, divided), (_, scaled) in zip(*parts, strict=True):
            part *= divided / scaled
    if plain and any(n <= 2 * (r + 1) for n, r in zip(extents(active), fields.reach, strict=True)):
        core = active  # No line is free of penalties, but sums over whole planes are definite too.
    operators = _line_means(
        matrix, fields.reach, core if plain else zone, weights / divisor, masses
    )
    sums = [0 * m for m in masses] if singular else _row_sums(matrix, core, row_sum, masses, firm)
    axes = _axes(operators, sums, masses, inner, weighting.whole <= NEARLY, flatten)
    mass = matrix.outer(masses)
    if strongest < 0.5:  # nearly diagonal, so match the diagonal itself
        fitted = sum(
            matrix.outer(
                [a.matrix.diagonal() if j == i else np.ones(a.n) for j, a in enumerate(axes)]
            )
            for i in range(d)
        )
        ratio = fields.diagonal * weights / (mass * fitted)
        scaling = np.where(ratio > 0, ratio, scaling)
    column_scale = np.sqrt(scaling) if diffusive and (power or strongest < 0.5) else None
    mass *= scaling if column_scale is None else column_scale
    flow = None if diffusive else quality.Flow.of(matrix, fields, mass, axes, zone)
    row_scale = quotient(mass, weights, out=mass)

    text, warning = quality.judge(roughness, c.anisotropy, bool(power), strongest < 0.5, flow)
    return Fit(axes, row_scale, column_scale, weighting.whole <= ROUNDING, singular, text, warning)
