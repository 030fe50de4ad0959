"""2-D and 3-D: grid and form detection, the fit, and the methods per axis. Private."""

from .choose import invert_grid, invert_terms
from .grid import find_grid

__all__ = ["find_grid", "invert_grid", "invert_terms"]
