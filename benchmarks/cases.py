"""The systems that are timed, all of order 4, and the solvers that run on each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import sbp_precond as sbp

Grid = tuple[int, ...]


def smooth(*points: Any) -> Any:
    """A conductivity with a contrast of 10."""
    exponent = 1.15
    for axis, x in enumerate(points):
        exponent = exponent * np.sin(2 * np.pi * x + 0.3 * axis)
    return np.exp(exponent)


def basin(x: Any, y: Any) -> Any:
    """A soft elliptical basin, with a contrast of 4."""
    return 20 + 12 * np.tanh(((x / 0.5) ** 2 + (y / 0.25) ** 2 - 1) / 0.05)


def layered(x: Any, y: Any) -> Any:
    """A jump of 1000 across the first axis."""
    return np.where(x < 0.4, 1.0, 1000.0) + 0 * y


def disc(x: Any, y: Any) -> Any:
    """A jump of 100 around a disc."""
    return np.where((x - 0.4) ** 2 + (y - 0.4) ** 2 < 0.06, 100.0, 1.0)


def stretch(s: Any) -> Any:
    """A map whose spacing grows tenfold along the axis."""
    return np.sinh(3 * s) / np.sinh(3)


def heat(**options: Any) -> Callable[[Grid], Any]:
    """Dirichlet on the first axis, and Neumann on the others."""

    def problem(grid: Grid) -> Any:
        boundary = ["dirichlet", "neumann", "neumann"][: len(grid)]
        return sbp.heat(grid, 4, boundary=boundary, **options)

    return problem


def advection(velocity: Any, diffusivity: float) -> Callable[[Grid], Any]:
    """Dirichlet on every face."""
    return lambda grid: sbp.advection(grid, 4, velocity, diffusivity=diffusivity)


VORTEX = (
    lambda x, y: np.sin(np.pi * x) * np.cos(np.pi * y),
    lambda x, y: -np.cos(np.pi * x) * np.sin(np.pi * y),
)


@dataclass(frozen=True)
class Case:
    """A system, and its solvers besides ours. "NAME@2" runs on two ranks."""

    label: str
    problem: Callable[[Grid], Any]
    grid: Grid
    solvers: tuple[str, ...] = ()

    def sized(self, quick: bool) -> Grid:
        """The grid, or for a quick run a tiny one of the same kind."""
        shrink = {1: 2048, 2: 32, 3: 8}[len(self.grid)]
        return tuple(min(n, 12 + n // shrink) for n in self.grid) if quick else self.grid

    def tenth(self) -> "Case":
        """With a tenth of the unknowns."""
        return replace(self, grid=tuple(round(n / 10 ** (1 / len(self.grid))) for n in self.grid))

    def system(self, quick: bool) -> tuple[Any, Any]:
        """A, and as b the problem's own source, or with none A x for a seeded random x."""
        problem = self.problem(self.sized(quick))
        A, b = problem.matrix, problem.rhs
        return A, b if b.any() else A @ np.random.default_rng(0).standard_normal(b.size)


MULTIGRID = ("hypre", "gamg", "pcmg", "pyamg", "pyamg-sa")
FASTEST_MULTIGRID = ("hypre", "pcmg")
CHOLESKY = ("cholmod", "mumps")
FOR_ADVECTION = ("mumps", "superlu", "ilu", "petsc-ilu", "hypre")
FOR_SMALL_GRIDS = (*FASTEST_MULTIGRID, "cholmod", "superlu", "banded")
SQUARE, CUBE = (1025, 1025), (97, 97, 97)

SOLVES = {
    "constant-2d": Case(
        "constant", heat(), SQUARE, ("sbp-direct", *MULTIGRID, *CHOLESKY, "superlu")
    ),
    "basin-2d": Case("basin", heat(conductivity=basin), SQUARE, (*MULTIGRID, "cholmod")),
    "constant-3d": Case("constant", heat(), CUBE, (*MULTIGRID, "cholmod")),
    "smooth-3d": Case(
        "smooth",
        heat(conductivity=smooth),
        CUBE,
        (*MULTIGRID, "sbp-petsc", "sbp-petsc@2", "pcmg@2"),
    ),
    "advection-2d": Case(
        "advection-diffusion", advection((1.0, 0.5), 1e-3), (513, 513), FOR_ADVECTION
    ),
    "source-2d": Case(
        "basin, unit source", heat(conductivity=basin, source=1.0), SQUARE, FASTEST_MULTIGRID
    ),
    "odd-constant-2d": Case("constant", heat(), (1000, 1090), FASTEST_MULTIGRID),
    "odd-basin-2d": Case("basin", heat(conductivity=basin), (1000, 1090), FASTEST_MULTIGRID),
    "odd-smooth-3d": Case("smooth", heat(conductivity=smooth), (90, 100, 104), FASTEST_MULTIGRID),
    "layered-2d": Case("layered", heat(conductivity=layered), SQUARE, FASTEST_MULTIGRID),
    "stretched-2d": Case(
        "one axis stretched", heat(coordinates=(stretch, None)), SQUARE, FASTEST_MULTIGRID
    ),
    "stretched-both-2d": Case(
        "both axes stretched", heat(coordinates=(stretch, stretch)), SQUARE, FASTEST_MULTIGRID
    ),
    "disc-2d": Case(
        "disc, jump of 100", heat(conductivity=disc), (513, 513), (*FASTEST_MULTIGRID, "cholmod")
    ),
    "vortex-2d": Case("recirculating flow", advection(VORTEX, 1e-3), (257, 257), FOR_ADVECTION),
    "small-2d": Case("smooth", heat(conductivity=smooth), (33, 33), FOR_SMALL_GRIDS),
    "medium-2d": Case("smooth", heat(conductivity=smooth), (129, 129), FOR_SMALL_GRIDS),
    "small-3d": Case("smooth", heat(conductivity=smooth), (17, 17, 17), FOR_SMALL_GRIDS),
}
"""Set-up and solve, against the peers."""

_LINE = 2**23 + 1

APPLIES = {
    "apply-1d": Case("constant", heat(), (_LINE,), ("banded",)),
    "apply-advection-1d": Case("advection", advection(1.0, 0.0), (_LINE,), ("banded",)),
    "apply-2d": Case("constant", heat(), SQUARE),
    "apply-basin-2d": Case("basin", heat(conductivity=basin), SQUARE),
    "apply-3d": Case("constant", heat(), CUBE),
    "apply-smooth-3d": Case("smooth", heat(conductivity=smooth), CUBE),
}
"""One apply, its growth, and the memory."""

ACCURACY = {"accuracy-1d": Case("−u″ = 1", heat(source=1.0), (_LINE,))}

CASES = SOLVES | APPLIES | ACCURACY
