"""The paper's results in the paper's own form: closed forms, inverses and penalty conditions.

This is the readable reference. To solve systems, `sbp_precond.preconditioner` is faster.

References
----------
S. Eriksson, Inverses of SBP-SAT finite difference operators approximating the first and second
derivative.
"""

from .closed_forms import G1_entries, G2_entries, b_entries, b_left_entries
from .inverses import AdvectionInverse, HeatInverse
from .verdicts import Verdict, check_advection, check_heat

__all__ = [
    "AdvectionInverse",
    "G1_entries",
    "G2_entries",
    "HeatInverse",
    "Verdict",
    "b_entries",
    "b_left_entries",
    "check_advection",
    "check_heat",
]
