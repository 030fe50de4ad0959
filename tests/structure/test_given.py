"""A user's blocks or mask: the right ones are taken, and wrong ones refused."""

import numpy as np
import pytest
import structure_cases as cases
from grid_cases import heat, pin, smooth, stencil
from hypothesis import given, settings
from hypothesis import strategies as st
from recognised_cases import BLOCKS, CELLS, at_random, find

import sbp_precond as sbp
from sbp_precond.structure import as_grid, parse_grid

OBSTACLE = ~cases.ball((40, 50), 0.2, 0.4)
SIEVE = np.random.default_rng(0).random((14, 15, 16)) < 0.95
CORNER = np.pad(np.zeros((20, 15), bool), ((25, 0), (30, 0)), constant_values=True)


@pytest.mark.parametrize("name", BLOCKS)
def test_right_blocks(name):
    build, blocks, box = BLOCKS[name]
    found = find(A := build(), blocks)
    assert list(found.blocks) == blocks and np.array_equal(found.place, np.arange(A.shape[0]))
    assert (found.joined and found.joined.blocks[0]) == box
    if box:
        assert find(A, box).blocks == (box,)


@pytest.mark.parametrize("build", [stencil, cases.q1])
@pytest.mark.parametrize(
    "mask", [OBSTACLE, cases.coast((40, 50)), cases.ball((12, 13, 14), 0.4), SIEVE]
)
def test_a_right_mask(mask, build):
    found = find(cases.masked(mask, build(mask.shape)), mask)
    assert (found.blocks, found.holes) == ((mask.shape,), np.count_nonzero(~mask))
    assert np.array_equal(found.place, np.flatnonzero(mask))


@pytest.mark.parametrize(
    ("A", "grid", "words"),
    [
        (cases.elasticity((20, 24)), (20, 24), "20x24, 2 fields, interleaved"),
        (cases.elasticity((20, 24), False), (20, 24), "20x24, 2 fields, field by field"),
        (cases.elasticity((12, 8, 3)), (12, 8, 3), "12x8x3, 3 fields, interleaved"),
        (cases.elasticity((11, 4), False), (11, 4), "11x4, 2 fields, field by field"),
        (cases.polar_with_axis_rows(60, 12), (60, 12), "60x12"),
        (cases.reaction_diffusion(stencil((20, 24)), 5), (20, 24), "20x24, 5 fields"),
        (cases.polar(12, 15), (12, 15), "12x15, 1 row of no grid"),
        (cases.with_multiplier((20, 24)), (20, 24), "20x24, 1 row of no grid"),
        (cases.with_well(stencil((30, 34)), [99]), (30, 34), "30x34, 1 row of no grid"),
        (cases.restricted(stencil((20, 24)), cases.shuffled(480)), (20, 24), "20x24, numbered"),
    ],
)
def test_a_box_with_more_to_it(A, grid, words):
    assert (found := find(A, grid)).describe().startswith(words) and not found.doubt


def _in_any_form(grid, build, fields, interleaved):
    A = build(tuple(grid))
    return cases.reaction_diffusion(A, fields, interleaved) if fields > 1 else A


BUILDERS = st.sampled_from([stencil, cases.q1, lambda grid: stencil(grid, "periodic")])
FORMS = BUILDERS, st.integers(1, 3), st.booleans()


@settings(max_examples=60)
@given(st.lists(st.integers(2, 12), min_size=2, max_size=3), st.booleans(), *FORMS)
def test_a_right_grid_is_never_refused(grid, shuffle, build, fields, interleaved):
    A = _in_any_form(
        grid, lambda g: at_random(build(g)) if shuffle else build(g), fields, interleaved
    )
    found = find(A, grid)
    assert found.blocks == (tuple(grid),) or shuffle and found.doubt


@settings(max_examples=25)
@given(st.lists(st.integers(4, 10), min_size=2, max_size=2, unique=True), *FORMS)
def test_a_wrong_grid_is_never_taken_in_silence(halves, build, fields, interleaved):
    n, m = 2 * halves[0], 2 * halves[1]
    A = _in_any_form((n, m), build, fields, interleaved)
    for wrong in (m, n), (n // 2, 2 * m), (2 * n, m // 2), (n, m // 2), (n // 2, m):
        try:
            found = find(A, wrong)
        except ValueError as error:
            assert f"looks like {n}x{m}" in str(error)
        else:
            assert "check the grid" in found.doubt, wrong


@pytest.mark.parametrize(
    ("A", "wrong"),
    [
        (cases.restricted(stencil((4, 3)), cases.morton((4, 3))), (2, 3)),
        (at_random(heat((9, 12), order=4)), (3, 3, 3)),
        (at_random(heat((8, 7), order=2)), (2, 2, 2)),
        (cases.reaction_diffusion(at_random(stencil((3, 8))), 3, False), (3, 3, 2)),
        (cases.q1((3, 12, 3)), (3, 9)),
    ],
)
def test_a_grid_so_small_that_any_matrix_fits_it_is_not_taken_in_silence(A, wrong):
    assert "check the grid" in find(A, wrong).doubt


def test_a_right_grid_whose_colours_look_like_fields_is_not_refused():
    grid = 3, 3, 6
    colours = np.argsort([1, 3, 9] @ (np.indices(grid).reshape(3, -1) % 3), kind="stable")
    found = find(cases.restricted(stencil(grid, "periodic"), colours), grid)
    assert (found.blocks, found.fields) == ((grid,), 1)


def test_a_grid_in_doubt_is_warned_of_and_the_system_solved():
    A, b = cases.elasticity((20, 24)), np.ones(960)
    with pytest.warns(sbp.PoorFitWarning, match="20x12 was not confirmed.* as 20x24, 2 fields"):
        M = sbp.preconditioner(A, (20, 12))
    assert M.grid == (20, 24) and M.fallback is None
    assert np.linalg.norm(b - A @ sbp.solve(A, b, M=M).x) <= 1e-8 * np.linalg.norm(b)


def test_cells_that_are_counted_as_fields_in_another_numbering():
    A = cases.restricted(heat((42, 31), smooth, order=6), cases.morton((42, 31)))
    with pytest.raises(ValueError, match="looks like 42x31"):
        find(A, (21, 31))


@pytest.mark.parametrize(("grid", "wrong"), [((7, 8), (7, 4)), ((5, 10, 8), (5, 10, 4))])
def test_colours_that_are_counted_as_fields(grid, wrong):
    odd = np.indices(grid)[-1].ravel() % 2
    A = cases.restricted(stencil(grid, "periodic"), np.argsort(odd, kind="stable"))
    assert "check the grid" in find(A, wrong).doubt
    assert not find(A, grid).doubt


def test_blocks_that_are_cut_in_the_wrong_place():
    A = cases.tiled([(0, 0), (0, 1), (1, 0)], [(24, 13), (12, 12)], 2)
    assert "check the grid" in find(A, [(13, 12), (24, 12), (24, 12)]).doubt


def test_blocks_that_are_numbered_in_pieces_are_not_refused():
    blocks = [(28, 23), (11, 12)]
    order = np.r_[cases.rank_by_rank(blocks[0], (1, 2)), 28 * 23 + np.arange(11 * 12)]
    A = cases.restricted(cases.two_to_one(*blocks), order)
    assert "check the grid" in find(A, blocks).doubt


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_grid_that_identity_rows_and_a_shuffle_have_hidden_is_not_refused(share):
    A = pin(stencil((42, 58)), np.random.default_rng(0).random((42, 58)) < share, columns=True)
    A.eliminate_zeros()
    A, b = at_random(A), np.ones(42 * 58)
    with pytest.warns(sbp.PoorFitWarning, match="check the grid"):
        M = sbp.preconditioner(A, (42, 58), fallback=False)
    assert np.linalg.norm(b - A @ sbp.solve(A, b, M=M).x) <= 1e-8 * np.linalg.norm(b)


@pytest.mark.parametrize("interleaved", [True, False])
def test_nor_is_one_whose_identity_rows_are_coupled_to_other_fields(interleaved):
    A = pin(stencil((60, 70)), np.random.default_rng(0).random((60, 70)) < 0.5, columns=True)
    A.eliminate_zeros()
    A = cases.reaction_diffusion(at_random(A), 2, interleaved)
    assert "check the grid" in find(A, (60, 70)).doubt


def test_a_grid_for_an_unstructured_mesh_is_refused():
    with pytest.raises(ValueError, match="shows no grid at all"):
        find(cases.unstructured(12000), (100, 120))


def test_blocks_that_a_shuffled_numbering_hides_are_not_refused():
    found = find(at_random(cases.five_blocks()), BLOCKS["disc"][1])
    assert "was not confirmed" in found.doubt


@pytest.mark.parametrize("build", [stencil, cases.q1])
@pytest.mark.parametrize("wrong", [OBSTACLE.T, OBSTACLE[::-1], np.roll(OBSTACLE, 3, 1)])
def test_a_wrong_mask(wrong, build):
    with pytest.raises(ValueError, match="mask on .* does not fit.*looks like 40x50"):
        find(cases.masked(OBSTACLE, build(OBSTACLE.shape)), wrong)


@pytest.mark.parametrize(
    "name", [name for name, (_, grid, cells) in CELLS.items() if len(cells) == np.prod(grid)]
)
def test_a_right_box_in_any_numbering(name):
    build, grid, cells = CELLS[name]
    assert find(cases.restricted(build(grid), cells), grid).blocks == (grid,)


@pytest.mark.parametrize(
    ("build", "grid"), [(heat, (40, 33)), (cases.q1, (40, 33)), (stencil, (20, 18, 22))]
)
@pytest.mark.parametrize("share", [0.85, 0.9, 0.97])
def test_a_box_of_mostly_identity_rows(build, grid, share):
    A = pin(build(grid), np.random.default_rng(0).random(grid) < share, columns=True)
    A.eliminate_zeros()
    assert find(A, grid).blocks == (grid,)
    with pytest.raises(ValueError, match="does not fit"):
        find(A, grid[::-1])


def test_fields_that_follow_each_other_in_each_block():
    A = cases.stacked_in_parts(cases.reaction_diffusion(cases.l_shape(), 3), 3, [399, 722])
    found = find(A, [(21, 19), (17, 19), (21, 23)])
    places = np.arange(3 * 1205).reshape(3, -1)
    assert found.fields == 3
    assert np.array_equal(
        found.place, np.hstack([p.ravel() for p in np.split(places, [399, 722], 1)])
    )


def test_a_mask_in_another_numbering():
    mask = np.pad(OBSTACLE, 2)
    A = cases.restricted(cases.masked(mask), cases.shuffled(mask.sum()))
    assert find(A, mask).blocks == ((40, 50),)
    with pytest.raises(ValueError, match="does not fit"):
        find(A, np.roll(OBSTACLE, 3, 1))


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ([(19, 21), (19, 17), (23, 21)], r"does not fit.*3 blocks \(21x19, 17x19, 21x23\)"),
        ([(21, 23), (21, 19), (17, 19)], "does not fit"),
        ([(21, 19), (17, 19)], "has 722 points, but the matrix has 1205 rows"),
        (OBSTACLE, "mask on 40x50 has .* points, but the matrix has 1205 rows"),
    ],
)
def test_wrong_blocks(grid, cause):
    with pytest.raises(ValueError, match=cause):
        find(cases.l_shape(), grid)


@pytest.mark.parametrize(
    ("A", "grid"),
    [
        (cases.tiled([(0, 0), (0, 1)], [(31,), (27, 27)]), (62, 27)),
        (cases.wide((64, 48)), (32, 96)),
        (stencil((24, 20)), (12, 40)),
        (stencil((27, 26)), (26, 27)),
        (cases.q1((9, 10)), (10, 9)),
        (cases.with_well(heat((26, 18)), [99]), (18, 26)),
        (cases.elasticity((44, 43), False), (43, 44)),
        (cases.elasticity((8, 11, 10)), (8, 10, 11)),
        (cases.two_to_one((19, 17, 17), (10, 9, 9), 2), [(19, 17, 17), (9, 9, 10)]),
        (cases.five_blocks(21, 13), [(13, 21), (21, 13), (21, 13), (13, 21), (21, 21)]),
        (cases.masked(CORNER), CORNER[:, ::-1]),
        (cases.masked(CORNER, cases.q1(CORNER.shape)), CORNER[:, ::-1]),
        (stencil((24, 20)), [(6, 40), (6, 40)]),
        (cases.q1((4, 3, 7)), (12, 7)),
    ],
)
def test_a_wrong_grid_that_most_rows_fit(A, grid):
    with pytest.raises(ValueError, match="does not fit"):
        find(A, grid)


def test_half_of_a_thin_axis_is_not_taken_for_two_fields():
    with pytest.raises(ValueError, match="looks like 6x17x13"):
        find(heat((6, 17, 13), order=2), (3, 17, 13))


@pytest.mark.parametrize(("grid", "fields"), [((500, 2), 3), ((4, 3, 7), 1), ((9, 11, 3), 3)])
@pytest.mark.parametrize("build", [cases.q1, lambda grid: stencil(grid, "periodic")])
def test_a_thin_grid_is_taken(build, grid, fields):
    found = find(_in_any_form(grid, build, fields, False), grid)
    assert (found.blocks, found.fields, found.doubt) == ((grid,), fields, "")


@pytest.mark.parametrize("grid", [(20, 12), (20,), (24,)])
def test_a_part_of_a_box_is_not_taken_for_several_fields(grid):
    with pytest.raises(ValueError, match=r"has \d+ points, but the matrix has 480 rows"):
        find(stencil((20, 24)), grid)


@pytest.mark.parametrize(
    ("text", "grid"),
    [
        ("1001", (1001,)),
        ("61,45", (61, 45)),
        ("61x45", (61, 45)),
        ("9x8,7", (9, 8, 7)),
        ("61x45,61x30", ((61, 45), (61, 30))),
        ("5x6x7, 5X6X8", ((5, 6, 7), (5, 6, 8))),
    ],
)
def test_spellings(text, grid):
    assert parse_grid(text) == grid == as_grid(grid)


@pytest.mark.parametrize("text", ["", "61x", "0x4", "1,2,3,4", "4x5,6x7x8", "4.5x6"])
def test_bad_spellings(text):
    with pytest.raises(ValueError, match="not a grid"):
        parse_grid(text)
