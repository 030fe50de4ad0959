"""Green's-function preconditioners for heat and advection on structured grids."""

from ._errors import PoorFitWarning, SingularError
from ._version import __version__
from .discretize import (
    Dirichlet,
    Neumann,
    Problem,
    Robin,
    SBPOperator,
    advection,
    heat,
    sbp_operator,
)

__all__ = [
    "Dirichlet",
    "Neumann",
    "PoorFitWarning",
    "Problem",
    "Robin",
    "SBPOperator",
    "SingularError",
    "__version__",
    "advection",
    "heat",
    "sbp_operator",
]
