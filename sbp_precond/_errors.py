"""The package's own exception and warning. Other bad input raises ValueError or TypeError."""


class SingularError(ValueError):
    """The matrix, or a choice of penalties, is singular in a way that cannot be solved around."""


class PoorFitWarning(UserWarning):
    """The matrix is far from separable, so multigrid or a direct solver may well be faster."""
