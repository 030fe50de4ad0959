"""Green's-function preconditioners for heat and advection on structured grids."""

from ._errors import PoorFitWarning, SingularError
from ._version import __version__

__all__ = ["PoorFitWarning", "SingularError", "__version__"]
