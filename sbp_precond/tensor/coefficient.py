"""Split the coupling strengths into one function per axis and a remainder, and judge the latter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._method import Array, Vector
from ..parallel.layout import extents, window
from ..parallel.rows import Box
from .matrix import GridMatrix


@dataclass
class Coefficient:
    """Strength along axis i ≈ remainder · Πⱼ exp(profiles[i][j]) · levels[i].

    Attributes
    ----------
    masses
        The logarithm of each axis's quadrature weights, as the other axes' strengths show them.
    remainder
        The field that no product of 1-D functions explains.
    anisotropy
        The root mean square of the logarithm of what even the remainder leaves over.
    """

    levels: list[float]
    profiles: list[list[Vector]]
    masses: list[Vector]
    remainder: Vector
    anisotropy: float

    def move_to_remainder(self, matrix: GridMatrix, trends: Sequence[Vector]) -> None:
        """Take one logarithmic trend per axis out of the separable part."""
        self.masses = [mass - trend for mass, trend in zip(self.masses, trends, strict=True)]
        self.profiles = [[p - t for p, t in zip(row, trends, strict=True)] for row in self.profiles]
        if any(trend.any() for trend in trends):
            self.remainder *= matrix.outer([np.exp(trend) for trend in trends])

    def least_contrast(self, matrix: GridMatrix, zone: Box) -> tuple[float, list[Vector]]:
        """The least contrast of the remainder, and the trends to move into it for that.

        An inclusion leaves a trace in the means over lines, and a fit with that trace is wrong
        all round the inclusion as well as in it. Stretching changes an axis's mass and its own
        strength in opposite directions, so their mean is the coefficient's trace.
        """
        inner = window(zone, matrix.active)
        traces = [
            extend((m + self.profiles[j][j]) / 2, inner[j]) for j, m in enumerate(self.masses)
        ]
        logs = np.log(matrix.sample(self.remainder, zone))
        coarse = matrix.sample_factors(traces, zone)

        def spread(moved: tuple[int, ...]) -> float:
            return float(np.ptp(logs + sum(m * t for m, t in zip(moved, coarse, strict=True))))

        # A trace stays in the fit only for a clear gain, as that of a layer is.
        best = min(np.ndindex(*(2,) * len(zone)), key=lambda m: spread(m) * 0.8 ** sum(m))
        return float(np.exp(spread(best))), [m * t for m, t in zip(best, traces, strict=True)]


def extend(values: Vector, inner: slice) -> Vector:
    """The inner values, continued to the ends as constants."""
    return np.pad(values[inner], (inner.start, len(values) - inner.stop), mode="edge")


def _logs(strengths: Array) -> Array:
    """Of stacked strengths. An axis with no couplings counts as very weak."""
    return np.log(strengths + (1e-6 * strengths.sum(axis=0) + 1e-300))


def split(matrix: GridMatrix, strengths: Sequence[Vector], zone: Box) -> Coefficient:
    """Take log-means over a sample of `zone`. Overwrites the strengths. Collective."""
    d, inner = len(zone), window(zone, matrix.active)
    for i, strength in enumerate(strengths):
        # In an axis's own closures its strength says little about the coefficient.
        start, stop = matrix.active[i]
        for layer in (start, zone[i][0]), (zone[i][1], stop):
            slab = (*matrix.active[:i], layer, *matrix.active[i + 1 :])
            for _, values in matrix.layout.parts(slab, strength):
                values *= 1e-3
        if matrix.holes is not None:
            strength[matrix.holes] = matrix.profile(strength, 0, zone)[inner[0]].mean()
    means = [matrix.line_means(strengths, j, zone, _logs) for j in range(d)]
    samples = _logs(np.array([matrix.sample(strength, zone) for strength in strengths]))
    levels, profiles, models = [], [], []
    for i, logs in enumerate(samples):
        level = logs.mean()
        levels.append(float(np.exp(level)))
        profiles.append([mean[i] - level for mean in means])
        models.append([np.exp(means[0][i]), *map(np.exp, profiles[i][1:])])
        logs -= level + sum(matrix.sample_factors(profiles[i], zone))
    remainder = strengths[0]
    for strength in strengths[1:]:
        remainder += strength
    remainder /= matrix.outer_sum(models)
    remainder[remainder == 0] = 1
    masses = [
        np.average([p[j] for p in _without(profiles, j)], 0, _without(levels, j)) for j in range(d)
    ]
    present = [s for s, level in zip(samples, levels, strict=True) if level > 1e-5 * max(levels)]
    return Coefficient(
        levels, profiles, masses, remainder, float(np.sqrt(np.var(present, 0).mean()))
    )


def _without(items: Sequence, index: int) -> list:
    return [item for i, item in enumerate(items) if i != index]


@dataclass(frozen=True)
class Roughness:
    """Of a remainder: its largest over its least value, the same between neighbours, and its
    logarithm's mean square gradient on a unit box. `points` is the length of the shortest axis."""

    contrast: float
    jump: float
    energy: float
    points: int

    @classmethod
    def of(
        cls, matrix: GridMatrix, c: Coefficient, zone: Box, contrast: float, periodic: Sequence[int]
    ) -> "Roughness":
        """From lines through the zone, since in a corner the closures add noise. Collective."""
        field, sizes = c.remainder, extents(matrix.active)
        if matrix.holes is not None:
            field = field.copy()
            field[matrix.holes] = np.nan
        jump = energy = 0.0
        for axis, level in enumerate(c.levels):
            steps = np.log(matrix.ratios(field, axis, zone, bool(periodic[axis])))
            steps[np.isnan(steps)] = 0
            jump = max(jump, abs(steps).max(initial=0))
            squares, count = matrix.comm.sum([steps @ steps, len(steps)])
            energy += level * squares / max(count, 1)
        lowest = np.mean([level / n**2 for level, n in zip(c.levels, sizes, strict=True)])
        jump = float(np.exp(matrix.comm.max(jump)))
        return cls(contrast, jump, float(energy / lowest), min(sizes))

    @property
    def iterations_scaled(self) -> float:
        """A rule of thumb for CG to 1e-8 after diagonal scaling, fitted to trial fields."""
        return 2.2 * np.sqrt(self.energy)

    @property
    def iterations_unscaled(self) -> float:
        """The same without scaling, from the classical bound."""
        return 9 * np.sqrt(self.contrast)

    @property
    def sharp(self) -> bool:
        """Whether there is a jump. On a coarse mesh even a smooth field makes large steps."""
        return self.jump > max(self.contrast ** max(0.25, 12 / self.points), 2)

    @property
    def wants_scaling(self) -> bool:
        """Scaling removes a smooth remainder. At a jump its gain fades on a finer mesh."""
        return self.iterations_scaled < self.iterations_unscaled * (0.4 if self.sharp else 1)
