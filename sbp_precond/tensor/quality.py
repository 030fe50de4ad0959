"""Say how good an inexact fit is, and when another solver would do better."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._method import Array, Vector
from ..kernels.rows import Fields
from ..parallel.layout import extents
from ..parallel.rows import Box
from .axis import Axis
from .coefficient import Roughness
from .matrix import GridMatrix


@dataclass(frozen=True)
class Flow:
    """The advection that the fit lacks: as a share of all advection, and as a Péclet number."""

    share: float
    peclet: float

    @classmethod
    def of(
        cls, matrix: GridMatrix, fields: Fields, scale: Vector, axes: Sequence[Axis], zone: Box
    ) -> "Flow":
        """`scale` is the size of each weighted row against that of the fit. Collective."""
        rows, sizes = matrix.sample(scale, zone), extents(matrix.active)
        flows = [matrix.sample(drift, zone) / rows for drift in fields.drift]
        others = [tuple(j for j in range(len(sizes)) if j != i) for i in range(len(sizes))]
        rest = [f - f.mean(over, keepdims=True) for f, over in zip(flows, others, strict=True)]

        def speed(parts: list[Array]) -> float:
            return float(
                np.sqrt(sum(np.mean(p**2) / n**2 for p, n in zip(parts, sizes, strict=True)))
            )

        diffusion = 0.0
        for axis in axes:
            steps = np.arange(axis.band.shape[1]) - axis.band.shape[1] // 2
            diffusion += abs(np.median(axis.band[axis.core] @ steps**2)) / (
                2 * len(axes) * axis.n**2
            )
        reaction = max(float(np.median(matrix.sample(fields.row_sum, zone) / rows)), 0)
        damping = diffusion + reaction / np.pi**2 + 1e-12 * speed(flows)
        return cls(speed(rest) / (speed(flows) or 1), speed(rest) / (damping or 1))


def judge(
    roughness: Roughness, anisotropy: float, scaled: bool, nearly_diagonal: bool, flow: Flow | None
) -> tuple[str, str | None]:
    """A description of the fit, and a warning if it is poor."""
    text = f"nearest separable operator; it misses a contrast of {roughness.contrast:.3g}"
    text += ", which diagonal scaling takes up" if scaled or nearly_diagonal else ""
    if flow and flow.peclet > 1:
        text += f", and {flow.share:.0%} of the advection"

    cause = None
    if nearly_diagonal:
        pass
    elif flow and flow.peclet > 50 and flow.share > 0.03:
        kind = "recirculates or reverses" if flow.share > 0.7 else "turns"
        cause = f"the flow {kind}, and no separable operator has {flow.share:.0%} of the advection"
    elif not flow and (roughness.sharp or not scaled) and roughness.contrast > 25:
        cause = f"the coefficient has sharp jumps of high contrast (about {roughness.contrast:.0f})"
    elif not flow and scaled and roughness.iterations_scaled > 100:
        cause = (
            f"the coefficient varies fast, with a high contrast (about {roughness.contrast:.0f})"
        )
    elif not flow and anisotropy > 0.8:
        cause = "the anisotropy varies strongly over the grid"
    advice = "expect many iterations, and consider multigrid or a direct solver"
    return text, cause and f"the nearest separable operator is a poor match: {cause}; {advice}"
