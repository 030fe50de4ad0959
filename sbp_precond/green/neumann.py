"""Matrices with the constants as their null space: Neumann at both ends, or periodic."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._errors import SingularError
from .._method import Vector
from ..parallel.comm import Comm
from .line import Line, gather_arrays
from .symmetry import Symmetry


class Solver(Protocol):
    """The inverse of a regular matrix."""

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """Collective: A⁻¹ b or A⁻ᵀ b on this rank's rows."""


class Complement:
    """Remove the incompatible part of b, solve with one point grounded, and remove the mean.

    For a symmetric matrix that is the pseudo-inverse.
    """

    def __init__(self, line: Line, grounded: Solver, left_null: Vector, symmetric: bool) -> None:
        self._comm, self._grounded, self._n = line.comm, grounded, line.n + line.skipped
        self.left_null = left_null
        # Removing along 1 / weights keeps M diag(weights)⁻¹ symmetric.
        along = 1 / left_null if symmetric else left_null
        self._along = along / line.comm.sum(along @ left_null)

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """Collective: M b or Mᵀ b on this rank's rows."""
        if transpose:
            x = self._grounded.apply(b - self._comm.sum(b.sum()) / self._n, True, out)
            x -= self._comm.sum(self._along @ x) * self.left_null
            return x
        compatible = self._along * -self._comm.sum(self.left_null @ b)
        compatible += b
        x = self._grounded.apply(compatible, False, out)
        x -= self._comm.sum(x.sum()) / self._n
        return x


def _unit(comm: Comm, vector: Vector) -> Vector:
    vector = vector / comm.max(abs(vector).max(initial=0))
    return vector / np.sqrt(comm.sum(vector @ vector))


def _lacks_inflow(line: Line, influence: Vector) -> bool:
    """Whether this is a first derivative with no boundary condition, as σ = 0 leaves it.

    Both end rows slope the same way, and no diffusion tells the flow what its level is.
    """
    net, total = line.comm.sum([influence.sum(), abs(influence).sum()])
    stencil = line.middle_stencil()
    curvature = stencil * np.linspace(-1, 1, len(stencil)) ** 2
    inviscid = abs(curvature.sum()) <= 1e-10 * abs(curvature).sum() or abs(net) <= 1e-10 * total
    ends = np.array([row - line.start for row in (0, line.n - 1)])
    i, _, offset, values = line.entries(ends[(ends >= 0) & (ends < line.count)])
    i, moments = gather_arrays(line.comm, i + line.start, offset * values)
    same_slope = np.sign(moments[i == 0].sum()) * np.sign(moments[i > 0].sum()) > 0
    return bool(same_slope and not line.periodic and inviscid and abs(net) < 0.9 * total)


def solve_on_complement(
    line: Line, symmetry: Symmetry, invert: Callable[[Line], Solver]
) -> Complement:
    """Collective. Ground a row on which the left null vector is not small."""
    comm, row = line.comm, 0
    untried = [line.n - 1, line.n // 2] if not (line.skipped or symmetry.holds) else []
    for _ in range(5):
        try:
            grounded = invert(line.grounded(row))
        except SingularError:
            if not untried:
                raise
            row = untried.pop(0)
            continue
        if symmetry.holds:
            weights = line.stretch(symmetry.at(np.arange(line.count)))
            return Complement(line, grounded, _unit(comm, weights), symmetric=True)
        source = line.stretch(1.0 * (np.arange(line.count) == row - line.start))
        left_null = _unit(comm, grounded.apply(source, True))
        influence = left_null * line.stretch(line.size)
        if _lacks_inflow(line, influence):
            break
        peak = int(np.argmax(abs(influence))) if line.count else 0
        height, peak = max(comm.allgather((abs(influence).max(initial=0), peak + line.start)))
        plain, scaled = abs(comm.sum([left_null @ source, influence @ source]))
        # The grounded row collects all the round-off, so it must weigh enough, scaled or as it is.
        needed = 1e-8 if plain >= 1e-2 / np.sqrt(line.n) else 1e-2
        if line.skipped or scaled >= needed * height:
            return Complement(line, grounded, left_null, symmetric=False)
        row = peak
    raise SingularError("the matrix is singular")
