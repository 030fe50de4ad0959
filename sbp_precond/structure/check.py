"""Hold a user's grid against the matrix.

It is taken if no other reading describes the couplings better, and refused if another is certain.
What lies between gets a warning. So a right grid is not refused, and a wrong one is not silent.
"""

from dataclasses import replace
from math import prod

from .box import suits
from .claims import Claim
from .evidence import holds, is_evident, leaves_no_room, may_hide, meant_instead, refutes, rivals
from .result import NoGrid, Structure
from .search import TINY, Search
from .steps import FARTHEST, MOST_STRAY

_SQUARE = 4  # points, which are also a ring


def _at_a_glance(search: Search, claim: Claim) -> Structure | None:
    """One field on one block, if it leaves no doubt. Most grids need no more than this."""
    if claim.count != search.n or len(claim.blocks) > 1:
        return None
    pattern, box = search.plain, claim.blocks[0]
    if max(box) == prod(box) and not claim.mask:  # Any band may be solved as one line.
        return pattern.on_box(box) if suits(pattern.sample, box) else None
    if search.fields:
        return None
    if pattern.box and not claim.mask:
        return None if box != pattern.box or search.doubts(found := pattern.on_box(box)) else found
    steps = pattern.steps(*claim.tiles, (FARTHEST, 1))
    # On a box whose lines are one point too long, the steps of a star are all short, but skew.
    if steps.stray or steps.skew and (5 * steps.skew < steps.all or not claim.mask):
        return None
    return found if search.measure.convinces(found := claim.on(search, pattern.points)) else None


def _with_its_box(ours: Structure, found: Structure | None) -> Structure:
    """Blocks or fields may also be one box, on which the matrix may be separable."""
    box = found and (found.joined or found)
    if not box or len(box.blocks) > 1 or box.axes < 2 or box.holes or box.loose:
        return ours
    return replace(ours, joined=box) if len(ours.blocks) > 1 or ours.fields > box.fields else ours


def _walked(search: Search, claim: Claim, found: Structure | None) -> Structure | None:
    """The claim in another order of the points, if the rows bear that out."""
    pieces = found and len(found.blocks) > 1 and len(claim.blocks) == 1 and not claim.mask
    colours = found and found.fields > search.n // claim.count  # as its fields may be
    if found and found.in_order and not (pieces or colours) and search.is_certain(found):
        return None
    for points in claim.points(search):
        for walked in search.walks(points):
            confirmed = claim.confirmed(search.rows.comm, walked)
            if confirmed and holds(search, walked, points, found):
                return confirmed
    return None


def _used(search: Search, claim: Claim, taken: Structure, found: Structure | None) -> Structure:
    """The claim, with a doubt if another reading is much simpler."""
    # On a few points most steps are short by chance, and the search may have stopped at a band.
    others = search.readings(None) if claim.count < TINY else []
    score = search.measure.score
    for other in filter(None, [found, *(r for r in others if score(r).cost < score(taken).cost)]):
        if rivals(search, other, taken) and not claim.confirmed(search.rows.comm, other):
            doubt = f"{claim.name} is used, but the matrix may also be {other.describe()}"
            return replace(taken, doubt=f"{doubt}; check the grid, or leave it out")
    return taken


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


def check(search: Search, claim: Claim) -> Structure:
    """The given structure, if the rows bear it out in its order or in another. Collective."""
    if clear := _at_a_glance(search, claim):
        return clear
    if not (choices := list(claim.points(search))) and claim.count > search.n:
        raise _refusal(search, claim, None)
    found = search.detect()
    readings = filter(None, (found, found and found.joined))
    confirmed = next(filter(None, (claim.confirmed(search.rows.comm, r) for r in readings)), None)
    if confirmed and (confirmed.in_order or not choices):
        return _used(search, claim, confirmed, None)
    if not choices:
        raise _refusal(search, claim, found)

    scores = [(search.measure.score(claim.on(search, points)), points) for points in choices]
    scores.sort(key=lambda pair: pair[0].bits)
    for score, _ in scores:
        if is_evident(search, claim, score.structure, found):
            return _used(search, claim, _with_its_box(score.structure, found), found)
    own, points = scores[0]
    if holds(search, own.structure, points, found):
        taken: Structure | None = _with_its_box(own.structure, found)
    else:
        taken = confirmed or _walked(search, claim, found)
    meant = meant_instead(search, claim, taken or own.structure)
    if taken and not meant:
        return _used(search, claim, taken, found)
    refuted = bool(found and not taken and refutes(search, found, claim, own))
    if meant and not refuted:
        refuted = leaves_no_room(search, meant, found)
        found = meant if refuted or taken else found
    # Fields may be counted in more ways than one, as a block size does.
    recounted = found and own.plain and own.structure.fields > found.fields > 1
    if found and refuted and not recounted and claim.count != _SQUARE:
        raise _refusal(search, claim, found)

    if found and (refuted or taken or search.measure.score(found).cost < own.cost):
        doubt = f"{claim.name} was not confirmed, and the matrix is read as {found.describe()}"
        return replace(found, doubt=f"{doubt}; check the grid, or leave it out")
    if own.steps.far > MOST_STRAY * own.steps.all and not any(may_hide(search, p) for p in choices):
        raise NoGrid(f"{claim.name} does not fit the matrix's pattern, which shows no grid at all")
    doubt = f"{claim.name} is used, but the matrix's rows do not repeat on it as a stencil's do"
    return replace(own.structure, doubt=f"{doubt}; check the grid and the order of the unknowns")
