"""Choose how to invert a 1-D matrix, and say why."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import SingularError
from .._method import Traits, Vector
from ..parallel.comm import Comm
from ..parallel.rows import Rows
from .banded import Banded
from .conditioning import Map, is_exact, require_regular
from .constant import ConstantInterior
from .correction import MAX_JOINT, Corrected, Skeleton
from .interior import Interior
from .line import SUM_OFF, Line
from .neumann import Complement, Solver, solve_on_complement
from .symmetry import MAX_CONTRAST, Symmetry, find_symmetry, is_definite
from .variable import VariableInterior

_MAX_REACH = 24

_HEAT_ADVICE = (
    "With SBP-SAT heat that is the penalty sigma = -xi_T tau, or Robin data that a straight line "
    "satisfies; sigma = -2 xi_T tau is safe, as are the default penalties. Otherwise look for a "
    "missing boundary condition, or move a shift away from the eigenvalue"
)
_ADVECTION_ADVICE = (
    "With SBP-SAT advection that is the inflow penalty sigma = 0, where sigma = -1 is safe, or an "
    "operator with a singular Q-bar, such as (6,3) near x1 = 0.69, where another x1 is needed"
)
_RING_ADVICE = (
    "Its null space is not just the constants. A central first derivative or a wide second one "
    "misses the sawtooth on a ring; use an odd number of points, a narrow stencil, or a shift"
)
_INEXACT = (
    "a trial solve with the banded factorisation was not accurate: the matrix is very ill "
    "conditioned, or its pivots grow. Check the residual, the boundary conditions, and that the "
    "unknowns are of like scale"
)


@dataclass(frozen=True)
class LineInverse:
    """The inverse of a 1-D matrix, as a `Method`."""

    traits: Traits
    solver: Solver
    notes: tuple[tuple[str, str], ...]

    def apply(self, b: Vector, transpose: bool = False, out: Vector | None = None) -> Vector:
        """Collective: M b or Mᵀ b on this rank's rows."""
        b = np.require(b, np.float64, ["C", "A"])
        return self.solver.apply(b, transpose, out)

    def describe(self) -> list[tuple[str, str]]:
        """What was recognised, and how it is solved."""
        return list(self.notes)


class Unsuited(Exception):
    """Why the Green's function cannot be used. Raised alike on all ranks."""


def _find_interior(line: Line, symmetry: Symmetry) -> Interior | None:
    """The structure of this rank's rows, if they have one and are enough to show it."""
    if line.count < 6 or line.reach > _MAX_REACH or line.shifted:
        return None
    constant = None if line.flux_band else ConstantInterior.recognise(line)
    return constant or VariableInterior.recognise(line, symmetry)


class Attempt:
    """Builds the inverse of regular matrices in one of the two ways, and remembers the last."""

    def __init__(self, line: Line, symmetry: Symmetry) -> None:
        self.line, self.symmetry = line, symmetry
        self.definite = False
        self.notes: dict[str, str] = {}

    def green(self, line: Line) -> Solver:
        comm, symmetry = line.comm, self.symmetry
        if line is not self.line:
            line.flags |= self.line.flags
        with comm.together():
            interior = _find_interior(line, symmetry)
        found = comm.allgather(interior and (interior.kind, interior.order, interior.stride))
        kinds = {kind for kind in found if kind}
        if not kinds or comm.any(interior is None and line.count > MAX_JOINT):
            short = line.n < 16 * (line.reach + 1) * comm.size
            raise Unsuited("too few points, or " * short + "no heat or advection interior")
        if len({(kind == "advection", stride) for kind, _, stride in kinds}) > 1:
            raise Unsuited("the interior changes its kind along the line")
        kind, order, _ = max(kinds, key=lambda found: (found[0] == VariableInterior.kind, found))
        varies = kind == VariableInterior.kind
        inside = interior.rows if interior else slice(0)
        if varies and not line.contrast(symmetry.weights, inside) < MAX_CONTRAST:
            raise Unsuited("the coefficient spans too many decades")
        skeleton = Skeleton(line, interior, symmetry)
        if skeleton.joints.max() > MAX_JOINT:
            raise Unsuited("too few points on a rank")
        solver = Corrected(line, interior, skeleton, symmetry)
        self.definite = symmetry.holds and not comm.any(not skeleton.is_definite(symmetry.sign))
        inverse = "G1: filter, running and alternating sums"
        if kind != "advection":
            inverse = f"G2: running sums and {'a banded M' if varies else 'a filter'}"
        first, last = comm.max([
            interior.run.first if interior and line.start == 0 else 0,
            line.count - interior.run.last if interior and line.start + line.count == line.n else 0,
        ])  # fmt: skip
        ends = "periodic" if line.periodic else f"{first} + {last} boundary rows"
        self.notes = {
            "recognised": f"{kind}, interior order {order}, {ends}",
            "method": f"Green's function ({inverse}) plus a low-rank boundary correction",
        }
        return solver

    def banded(self, line: Line) -> Solver:
        self.definite = self.symmetry.holds and is_definite(line, self.symmetry)
        solver = Banded(line)
        require_regular(line.comm, solver.apply, line.passes.magnitude, line.count)
        shape = "periodic banded" if line.periodic else "banded"
        self.notes = {
            "recognised": f"{shape}, {line.below} diagonals below and {line.above} above",
            "method": "banded LU factorisation with pivoting",
        }
        return solver

    def solver(self, invert: Callable[[Line], Solver]) -> Solver:
        if self.line.conserving:
            return solve_on_complement(self.line, self.symmetry, invert)
        return invert(self.line)

    def result(self, solver: Solver, exact: bool) -> LineInverse:
        line, symmetry = self.line, self.symmetry
        notes = {"recognised": self.notes["recognised"], "form": self._form()} | self.notes
        if isinstance(solver, Complement):
            notes["null space"] = "the constants; solved on their complement"
        weights = symmetry.weights if self.definite else None
        pinned = line.pinned + line.skipped * (line.pinned > line.count // 2)
        traits = Traits(
            grid=(line.n + line.skipped,),
            exact=exact,
            definite=self.definite,
            row_weights=None if weights is None else line.stretch(weights),
            pinned=pinned if line.comm.any(len(pinned)) else None,
            left_null=_left_null(solver),
            warning=None if exact else _INEXACT,
        )
        return LineInverse(traits, solver, tuple(notes.items()))

    def _form(self) -> str:
        form = "not symmetric"
        if self.symmetry.holds:
            sign = "positive" if self.symmetry.sign > 0 else "negative"
            kind = f"{sign} {'semi' * self.line.conserving}definite"
            form = f"symmetric {kind if self.definite else 'indefinite'}"
            form += " after row scaling" * (self.symmetry.weights is not None)
        pinned = int(self.line.comm.sum(len(self.line.pinned)))
        return form + f"; {pinned} rows hold a diagonal entry alone" * (pinned > 0)


def _left_null(solver: Solver) -> Vector | None:
    return solver.left_null if isinstance(solver, Complement) else None


def verify(comm: Comm, size: Vector, multiply: Map, solver: Solver) -> bool:
    """Collective: whether the solver inverts the matrix, whose rows have these 1-norms."""
    return is_exact(comm, size, multiply, solver.apply, _left_null(solver))


def _singular(line: Line) -> SingularError:
    row = line.middle_stencil()
    skew = len(row) > 1 and abs(row + row[::-1]).sum() <= SUM_OFF * abs(row).sum()
    advice = _ADVECTION_ADVICE if skew else _HEAT_ADVICE
    if line.periodic:
        advice = _RING_ADVICE
    elif line.conserving and not skew:
        advice = f"{_HEAT_ADVICE}. In advection it is sigma = 0, and sigma = -1 is safe"
    return SingularError(f"the matrix is singular to working precision. {advice}")


def _invert(line: Line, multiply: Map) -> LineInverse:
    attempt = Attempt(line, find_symmetry(line))
    try:
        solver = attempt.solver(attempt.green)
        if verify(line.comm, line.size, multiply, solver):
            return attempt.result(solver, True)
        reason = "the Green's function was not accurate enough"
        del solver
    except Unsuited as unsuited:
        reason = str(unsuited)
    solver = attempt.solver(attempt.banded)
    attempt.notes["method"] += f" ({reason})"
    return attempt.result(solver, verify(line.comm, line.size, multiply, solver))


def invert_line(rows: Rows) -> LineInverse:
    """Collective: the inverse of a 1-D matrix with finite entries and canonical rows."""
    line = Line(rows.comm, rows.csr)
    try:
        return _invert(line, rows.multiply)
    except SingularError:
        raise _singular(line) from None
