"""The package's own exception and warning. Other bad input raises ValueError or TypeError."""


class SingularError(ValueError):
    """The matrix, or a choice of penalties, is singular in a way that cannot be solved around."""


class EntryError(ValueError):
    """A row is zero or not finite. Like `SingularError`, a smaller time step may cure it."""


class PoorFitWarning(UserWarning):
    """The matrix was handed over or will take many iterations, or a given grid is in doubt."""
