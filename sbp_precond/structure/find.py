"""Find the structure of a matrix, or check the one that a user gives."""

from dataclasses import replace
from zlib import crc32

from ..kernels.pattern import fingerprint
from ..kernels.rows import Survey
from ..parallel.rows import Rows
from .check import check
from .claims import Claim
from .given import Given, Mask
from .result import NoGrid, Structure
from .search import Search


def find_structure(
    rows: Rows, survey: Survey, given: Given | None, likely: Structure | None, fields: int = 1
) -> Structure:
    """Check the `given` grid or else detect one. Collective.

    `likely` is returned if it was found for the same pattern. `fields` is a hint from a block size.
    """
    if isinstance(given, Structure):
        return given
    if rows.box is not None:  # the rows were laid out on the given box
        return Structure((given,))  # type: ignore[arg-type]
    named = (given.shape, crc32(given.bits)) if isinstance(given, Mask) else given or ()
    pattern = hash((fingerprint(rows.csr, survey), named, fields))
    if likely is not None and not rows.comm.any(likely.pattern != pattern):
        return likely
    search = Search(rows, survey, fields)
    found = search.detect() if given is None else check(search, Claim(given))
    if found is None:
        raise NoGrid(
            "the matrix has no grid structure: in no numbering are its entries short steps on a "
            "few 1-D, 2-D or 3-D grids; for an unstructured mesh use multigrid or a direct solver"
        )
    return replace(found, pattern=pattern)
