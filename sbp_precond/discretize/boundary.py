"""Boundary conditions, and the ways to spell them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from .checks import number


def _check_numbers(condition: Any, *names: str) -> None:
    for name in names:
        value = getattr(condition, name)
        if value is not None or name in ("alpha", "beta"):
            object.__setattr__(condition, name, number(value, name))


@dataclass(frozen=True, eq=False)
class _Preset:
    alpha: ClassVar[float]
    beta: ClassVar[float]
    data: Any = 0.0
    _: KW_ONLY
    sigma: float | None = None
    tau: float | None = None

    def __post_init__(self) -> None:
        _check_numbers(self, "sigma", "tau")


class Dirichlet(_Preset):
    """The condition u = `data`. The parameters are those of `Robin`."""

    alpha, beta = 1.0, 0.0


class Neumann(_Preset):
    """The condition ∂u/∂n = `data`, with n the outward normal. See `Robin` for the parameters."""

    alpha, beta = 0.0, 1.0


@dataclass(frozen=True, eq=False)
class Robin:
    """The condition α u + β ∂u/∂n = `data`, with n the outward normal.

    Parameters
    ----------
    alpha, beta : float
        Not of opposite signs, and not both zero.
    data : float, array or callable
        An array has the shape of the face. A callable gets all the coordinates, as f(x, y, z).
    sigma, tau : float, optional
        The paper's penalties σ and τ. The conductivity at the boundary multiplies both, so they
        keep their meaning whatever it is. One that is left out is chosen to make the scheme dual
        consistent if it can, and otherwise stable.
    """

    alpha: float
    beta: float
    data: Any = 0.0
    _: KW_ONLY
    sigma: float | None = None
    tau: float | None = None

    def __post_init__(self) -> None:
        _check_numbers(self, "alpha", "beta", "sigma", "tau")
        low, high = sorted((self.alpha, self.beta))
        if low < 0 < high or low == high == 0:
            raise ValueError(
                f"alpha={self.alpha:g} and beta={self.beta:g} give no well-posed condition: they "
                "must not have opposite signs or both vanish (the normal points outward)"
            )


Condition = Dirichlet | Neumann | Robin
Ends = tuple[Condition, Condition] | None
"""The conditions at the low and the high end of an axis, or None if it is periodic."""


def _condition(entry: Any) -> Condition | None:
    if isinstance(entry, Dirichlet | Neumann | Robin):
        return entry
    named: dict[str, Condition | None]
    named = {"dirichlet": Dirichlet(), "neumann": Neumann(), "periodic": None}
    if isinstance(entry, str) and entry.lower() in named:
        return named[entry.lower()]
    raise (ValueError if isinstance(entry, str) else TypeError)(
        f"{entry!r} is not a boundary condition; give 'dirichlet', 'neumann', 'periodic', "
        "Dirichlet(data), Neumann(data) or Robin(alpha, beta, data)"
    )


def _ends(entry: Any) -> Ends:
    pair = entry if isinstance(entry, tuple | list) else (entry, entry)
    if len(pair) != 2:
        raise ValueError(f"an axis takes one boundary condition or a (low, high) pair, not {entry}")
    low, high = map(_condition, pair)
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise ValueError("an axis is periodic at both ends or at neither; give 'periodic' alone")
    return low, high


def parse_boundary(boundary: Any, ndim: int) -> list[Ends]:
    """The conditions of each axis."""
    if not isinstance(boundary, tuple | list) or (ndim == 1 and len(boundary) == 2):
        return [_ends(boundary)] * ndim
    if len(boundary) != ndim:
        raise ValueError(
            f"boundary has {len(boundary)} entries for {ndim} axes; give one condition for all, or "
            "for each axis a condition or a (low, high) pair"
        )
    return [_ends(entry) for entry in boundary]
