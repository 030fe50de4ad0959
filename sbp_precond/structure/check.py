"""Hold a user's grid against the matrix.

It is taken if no other reading describes the couplings better, and refused if another is certain.
What lies between gets a warning. So a right grid is not refused, and a wrong one is not silent.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

from .box import suits
from .claims import Claim
from .measure import Score
from .points import MOST_FIELDS, Points, are_diffusing
from .result import NoGrid, Structure
from .search import Search
from .steps import FARTHEST, MOST_STRAY

_ALIKE = 0.05  # bits; the parts of a ragged grid may be turned, or laid nearer each other
_FAR_WORSE = 0.5  # bits; fewer fields never cost so much more, unless the reading is an accident


def _at_a_glance(search: Search, claim: Claim) -> Structure | None:
    """One field on one block, if it leaves no doubt. Most grids need no more than this."""
    if claim.count != search.n or len(claim.blocks) > 1:
        return None
    pattern, box = search.plain, claim.blocks[0]
    if max(box) == prod(box) and not claim.mask:  # Any band may be solved as one line.
        return pattern.on_box(box) if suits(pattern.sample, box) else None
    if search.fields(search.hint):
        return None
    if pattern.box and not claim.mask:
        return None if box != pattern.box or search.doubts(found := pattern.on_box(box)) else found
    steps = pattern.steps(*claim.tiles, (FARTHEST, 1))
    # On a box whose lines are one point too long, the steps of a star are all short, but skew.
    if steps.stray or steps.skew and (5 * steps.skew < steps.all or not claim.mask):
        return None
    return found if search.measure.convinces(found := claim.on(search, pattern.points)) else None


def _holds(search: Search, ours: Structure, points: Points, found: Structure | None) -> bool:
    """Whether the rows are a stencil on a structure, and it is as good as the one `found`."""
    measure = search.measure
    if not measure.convinces(ours):
        return False
    if not found or found is ours:
        return True
    if ours.loose > found.loose and search.is_certain(found) and not found.holes:
        return False
    if measure.score(found).plain and not measure.score(ours).plain and search.is_certain(found):
        return False
    if measure.score(ours).plain and ours.fields <= found.fields:
        thin_axis = ours.fields < found.fields and ours.axes > found.axes
        if thin_axis or not measure.score(found).plain and ours.axes >= found.axes:
            return True
    inner, rival = measure.compare(ours, found)
    if ours.fields > found.fields and ours.axes < found.axes:  # as good, for a thin axis
        many = ours.fields > max(MOST_FIELDS, search.hint) and are_diffusing(search.sample, points)
        return not many and inner.steps.length <= rival.steps.length + _ALIKE
    if ours.fields > found.fields:
        return inner.bits < rival.bits and not measure.merges(ours, found)
    return inner.bits <= rival.bits + _ALIKE and (
        inner.plain or inner.steps.length <= rival.steps.length
    )


def _with_its_box(ours: Structure, found: Structure | None) -> Structure:
    """Blocks or fields may also be one box, on which the matrix may be separable."""
    box = found and (found.joined or found)
    if not box or len(box.blocks) > 1 or box.axes < 2 or box.holes or box.loose:
        return ours
    return replace(ours, joined=box) if len(ours.blocks) > 1 or ours.fields > box.fields else ours


def _meant(search: Search, claim: Claim, ours: Structure) -> Structure | None:
    """A grid that the claim is a slip for, if the rows as they are numbered fit that better."""
    measure = search.measure
    choices = (points for points in claim.points(search) if points.fields == ours.fields)
    for other in (slip.on(search, on) for points in choices for slip, on in claim.slips(points)):
        if not measure.convinces(other):
            continue
        theirs, own = measure.score(other), measure.score(ours)
        shorter = other.fields == ours.fields and theirs.bits < own.bits - _ALIKE
        simpler = not ours.in_order and (theirs.plain or not own.plain)
        if shorter or simpler or measure.merges(ours, other):
            return other
    return None


def _refusal(search: Search, claim: Claim, found: Structure | None) -> ValueError:
    if found and claim.count in (search.n, found.points - found.holes // found.fields):
        return ValueError(
            f"{claim.name} does not fit the matrix's pattern: it looks like {found.describe()}; "
            "list the slowest axis first, or leave the grid out"
        )
    looks = f" and looks like {found.describe()}" if found else ""
    return ValueError(
        f"{claim.name} has {claim.count} points, but the matrix has {search.n} rows{looks}; give "
        "the points per axis, not counting the fields at each, or leave the grid out"
    )


def _borne_out(
    search: Search, claim: Claim, own: Structure, points: Points, found: Structure | None
) -> Iterator[Structure]:
    """The claim in its own order of the points, or else in another, where the rows bear it out."""
    if _holds(search, own, points, found):
        yield _with_its_box(own, found)
    if confirmed := _confirmed(search, claim, found):
        yield confirmed
    if found and found.in_order and search.is_certain(found):
        return
    for other in claim.points(search):
        for walked in search.walks(other):
            confirmed = claim.confirmed(search.rows.comm, walked)
            if confirmed and _holds(search, walked, other, found):
                yield confirmed


def _confirmed(search: Search, claim: Claim, found: Structure | None) -> Structure | None:
    readings = filter(None, (found, found and found.joined))
    return next(filter(None, (claim.confirmed(search.rows.comm, each) for each in readings)), None)


def _refutes(search: Search, found: Structure, claim: Claim, own: Score) -> bool:
    """Whether a structure that is not the claim leaves no room for it."""
    if not search.is_certain(found) or search.measure.score(found).cost > own.cost + _FAR_WORSE:
        return False
    if own.plain and own.structure.fields > found.fields > 1:
        return False
    # Blocks cannot be told apart once they are numbered at random.
    return found.in_order or len(claim.blocks) == 1


def check(search: Search, claim: Claim) -> Structure:
    """The given structure, if the rows bear it out in its order or in another. Collective."""
    if clear := _at_a_glance(search, claim):
        return clear
    if not (choices := list(claim.points(search))) and claim.count > search.n:
        raise _refusal(search, claim, None)
    found = search.detect()
    if (confirmed := _confirmed(search, claim, found)) and (confirmed.in_order or not choices):
        return confirmed
    if not choices:
        raise _refusal(search, claim, found)

    scores = [(search.measure.score(claim.on(search, points)), points) for points in choices]
    own, points = min(scores, key=lambda pair: pair[0].bits)
    if taken := next(_borne_out(search, claim, own.structure, points, found), None):
        if meant := _meant(search, claim, taken):
            raise _refusal(search, claim, meant)
        return taken
    if found and _refutes(search, found, claim, own):
        raise _refusal(search, claim, found)
    if (meant := _meant(search, claim, own.structure)) and search.is_certain(meant):
        raise _refusal(search, claim, meant)

    if found and search.measure.score(found).cost < own.cost:
        doubt = f"{claim.name} was not confirmed, and the matrix is read as {found.describe()}"
        return replace(found, doubt=f"{doubt}; check the grid, or leave it out")
    if own.steps.far > MOST_STRAY * own.steps.all:
        raise NoGrid(f"{claim.name} does not fit the matrix's pattern, which shows no grid at all")
    doubt = f"{claim.name} is used, but the matrix's rows do not repeat on it as a stencil's do"
    return replace(own.structure, doubt=f"{doubt}; check the grid and the order of the unknowns")
