"""Matrices as outside codes assemble them: blocks, holes, fields, borders and other numberings."""

from functools import reduce
from itertools import product
from math import prod

import numpy as np
import scipy.sparse as sp
from grid_cases import kronecker_sum, stencil

# The second derivative H⁻¹(-M + e dᵀ) of Mattsson and Nordström (2004), at the left end, for h = 1:
# the closures of H and M, the interior of M from the diagonal on, and the outward derivative d.
_SBP = {
    2: ([1 / 2], [[1]], [2, -1], [3 / 2, -2, 1 / 2]),
    4: (
        np.array([17, 59, 43, 49]) / 48,
        np.array([[54, -59, 4, 1], [-59, 118, -59, 0], [4, -59, 110, -59], [1, 0, -59, 118]]) / 48,
        [5 / 2, -4 / 3, 1 / 12],
        [11 / 6, -3, 3 / 2, -1 / 3],
    ),
}
_PENALTY = 8.0  # over h; stable at both orders


def _line(n, order):
    """H and M on n points of [0, 1], and e and d at each end."""
    norm, closure, interior, derivative = _SBP[order]
    k, reach = len(norm), len(interior) - 1
    H, e, d = np.ones(n), np.eye(1, n), np.zeros((1, n))
    H[:k], H[n - k :], d[0, : len(derivative)] = norm, norm[::-1], derivative
    M = sum(interior[abs(o)] * np.eye(n, k=o) for o in range(-reach, reach + 1))
    M[:k, :k], M[n - k :, n - k :] = closure, np.flip(closure)
    ends = [(e, d * (n - 1)), (e[:, ::-1], d[:, ::-1] * (n - 1))]
    return H / (n - 1), sp.csr_array(M * (n - 1)), ends


def _kron(factors):
    return sp.csr_array(reduce(sp.kron, map(sp.csr_array, factors)))


def _interpolation(fine, coarse):
    """Linear, from the points of one face to those of another."""
    grids = [
        (np.linspace(0, 1, n), np.linspace(0, 1, m)) for n, m in zip(fine, coarse, strict=True)
    ]
    return _kron([np.array([np.interp(x, y, v) for v in np.eye(len(y))]).T for x, y in grids])


def sat_blocks(shapes, seams, order=4, conductivities=None):
    """Symmetric definite SBP-SAT heat on unit blocks with doubled seam points; Dirichlet outside.

    A seam is (block, axis, end, block, axis, end), with an end 0 or 1, and then True if the second
    face runs backwards. Faces of unlike sizes are joined by interpolation onto the first.
    """
    starts = np.cumsum([0, *map(prod, shapes)])
    faces, volumes = {}, []
    for block, shape in enumerate(shapes):
        lines, k = [_line(n, order) for n in shape], conductivities[block] if conductivities else 1
        own = sp.eye_array(prod(shape), starts[-1], k=starts[block])
        volumes.append(0)
        for axis, (_, M, ends) in enumerate(lines):
            norms, eyes = [sp.diags_array(H) for H, _, _ in lines], list(map(sp.eye_array, shape))
            before, after = slice(axis), slice(axis + 1, None)
            volumes[-1] += k * _kron([*norms[before], M, *norms[after]])
            for end, traces in enumerate(ends):
                e, d = (_kron([*eyes[before], v, *eyes[after]]) @ own for v in traces)
                H, points = _kron(norms[before] + norms[after]), shape[before] + shape[after]
                faces[block, axis, end] = e, k * d, H, _PENALTY * k * (shape[axis] - 1), points
    terms = []
    for seam in seams:
        (e, d, H, tau, points), (f, g, _, sigma, others) = faces.pop(seam[:3]), faces.pop(seam[3:6])
        onto = _interpolation(points, others)[:: -1 if seam[6:] == (True,) else 1]
        terms.append((e - onto @ f, (d - onto @ g) / 2, H, max(tau, sigma)))
    A = sp.csr_array(sp.block_diag(volumes))
    for jump, flux, H, tau, *_ in terms + list(faces.values()):
        A += tau * jump.T @ H @ jump - jump.T @ H @ flux - flux.T @ H @ jump
    return sp.csr_array(A)


def tiled(cells, sizes, order=4, conductivities=None):
    """SAT blocks at the `cells` of a coarse grid. Cell i has `sizes[axis][i]` points."""
    shapes = [tuple(sizes[axis][i] for axis, i in enumerate(cell)) for cell in cells]
    seams = [
        (a, axis, 1, b, axis, 0)
        for (a, low), (b, high) in product(enumerate(cells), repeat=2)
        for axis in range(len(low))
        if high == (*low[:axis], low[axis] + 1, *low[axis + 1 :])
    ]
    return sat_blocks(shapes, seams, order, conductivities)


def l_shape(n=(21, 17), m=(19, 23), order=4, conductivities=None):
    """Three SAT blocks: (n[0], m[0]) at the corner, then (n[1], m[0]) and (n[0], m[1])."""
    return tiled([(0, 0), (1, 0), (0, 1)], (n, m), order, conductivities)


def five_blocks(m=21, ring=11, order=4):
    """A disc's blocks: a square, and a ring of four that meet it and each other turned."""
    shapes = [(m, m), (ring, m), (m, ring), (m, ring), (ring, m)]
    inner = [(0, 0, 1, 1, 0, 0), (0, 1, 1, 2, 1, 0), (0, 1, 0, 3, 1, 1), (0, 0, 0, 4, 0, 1)]
    outer = [(1, 1, 1, 2, 0, 1), (1, 1, 0, 3, 0, 1, True), (4, 1, 1, 2, 0, 0, True)]
    return sat_blocks(shapes, [*inner, *outer, (4, 1, 0, 3, 0, 0)], order)


def two_to_one(fine=(25, 33), coarse=(13, 17), order=4):
    """A fine and a coarse block along the slowest axis."""
    return sat_blocks([fine, coarse], [(0, 0, 1, 1, 0, 0)], order)


def restricted(A, unknowns):
    """The rows and columns of some unknowns, in that order."""
    return sp.csr_array(sp.csr_array(A)[unknowns][:, unknowns]).sorted_indices()


def masked(mask, A=None, shift=None):
    """A, or the Laplacian, on the cells of a mask. With a `shift`, no flux crosses the coast."""
    A = restricted(stencil(mask.shape) if A is None else A, np.flatnonzero(mask))
    return A if shift is None else sp.csr_array(A + sp.diags_array(shift - A.sum(axis=1)))


def ball(grid, radius=0.45, centre=0.5):
    points = np.meshgrid(*((np.arange(n) + 0.5) / n for n in grid), indexing="ij", sparse=True)
    return sum((x - centre) ** 2 for x in points) < radius**2


def coast(grid, seed=0, sea=0.65, smoothness=3.0):
    """A ragged sea with islands and lakes."""
    from scipy.ndimage import gaussian_filter

    depth = gaussian_filter(np.random.default_rng(seed).standard_normal(grid), smoothness)
    return depth < np.quantile(depth, sea)


def shuffled(n, seed=0):
    return np.random.default_rng(seed).permutation(n)


def level_by_level(grid):
    """The points of the coarsest lattice first, as refinement numbers them."""
    bits = reduce(np.bitwise_or, np.indices(grid) + 1).ravel()
    return np.argsort(-(bits & -bits), kind="stable")


def snake(grid):
    """Every second line and plane runs backwards."""
    at = np.indices(grid).reshape(len(grid), -1)
    return np.lexsort([at[k] * (-1) ** at[:k].sum(axis=0) for k in reversed(range(len(grid)))])


def by_colours(grid, colours):
    """The points of each lattice of this spacing together, as a multicolour smoother has them."""
    return np.lexsort(np.indices(grid).reshape(len(grid), -1) % colours)


def morton(grid):
    """Along the Z-shaped curve."""
    at = np.indices(grid).reshape(len(grid), -1)
    return np.lexsort([x >> bit & 1 for bit in range(max(grid).bit_length()) for x in at])


def _owners(grid, ranks):
    cuts = [np.arange(n) * p // n for n, p in zip(grid, ranks, strict=True)]
    return np.ravel_multi_index(np.ix_(*cuts), ranks).ravel()


def rank_by_rank(grid, ranks):
    """The points in the order of a DMDA with these ranks on each axis."""
    return np.argsort(_owners(grid, ranks), kind="stable")


def subdomain(A, grid, ranks, rank, overlap=1):
    """The points, in a DMDA's order, that additive Schwarz gives to one rank."""
    inside, order = _owners(grid, ranks) == rank, rank_by_rank(grid, ranks)
    for _ in range(overlap):
        inside = abs(A) @ inside > 0
    return order[inside[order]]


def _elements(n):
    """Stiffness, mass and first derivative of linear elements on n inner nodes."""
    bands = [-1.0, 2, -1], [1 / 6, 2 / 3, 1 / 6], [-0.5, 0, 0.5]
    K, M, D = (sp.diags_array(band, offsets=[-1, 0, 1], shape=(n, n)) for band in bands)
    return K * (n + 1), M / (n + 1), D


def _q1_term(grid, i, j):
    """The integrals of a basis function's derivative along i times another's along j."""
    factors = []
    for axis, (K, M, D) in enumerate(map(_elements, grid)):
        factors.append(K if i == j == axis else D.T if axis == i else D if axis == j else M)
    return _kron(factors)


def q1(grid):
    """The Laplacian of bilinear or trilinear elements."""
    return sum(_q1_term(grid, axis, axis) for axis in range(len(grid)))


def interleave(A, fields):
    """From field after field to point after point."""
    return restricted(A, np.arange(A.shape[0]).reshape(fields, -1).T.ravel())


def stacked_in_parts(A, fields, ends):
    """From point after point to field after field within each run of points."""
    unknowns = np.arange(A.shape[0]).reshape(-1, fields)
    return restricted(A, np.concatenate([part.T.ravel() for part in np.split(unknowns, ends)]))


def elasticity(grid, interleaved=True, lame=1.5):
    """Clamped Q1 elasticity with a shear modulus of 1."""
    axes, laplacian = range(len(grid)), q1(grid)
    terms = [
        [lame * _q1_term(grid, i, j) + _q1_term(grid, j, i) + (i == j) * laplacian for j in axes]
        for i in axes
    ]
    A = sp.csr_array(sp.bmat(terms))
    return interleave(A, len(grid)) if interleaved else A


def reaction_diffusion(A, fields=2, interleaved=True):
    """Species that diffuse by A at unlike rates, each feeding the next, which inhibits it."""
    rate = sp.diags_array(20 + 10 * np.sin(np.arange(A.shape[0]) / 50))
    reaction = np.eye(fields, k=1) - np.eye(fields, k=-1)
    B = sp.csr_array(sp.kron(np.diag(1.0 + np.arange(fields)), A) + sp.kron(reaction, rate))
    return interleave(B, fields) if interleaved else B


def bordered(A, column, corner=0.0, at=None):
    """With one more unknown, coupled both ways by `column`, numbered last or `at`."""
    n, column = A.shape[0], sp.csr_array(np.reshape(column, (-1, 1)))
    B = sp.bmat([[A, column], [column.T, sp.csr_array([[corner]])]])
    return restricted(B, np.insert(np.arange(n), n if at is None else at, n))


def with_multiplier(grid, at=None):
    """The Neumann Laplacian, bordered by the constraint of zero mean."""
    return bordered(stencil(grid, "neumann"), np.ones(prod(grid)), at=at)


def with_well(A, cells, at=None, strength=1e3):
    """With an unknown that exchanges heat with some cells."""
    link = strength * np.isin(np.arange(A.shape[0]), cells)
    return bordered(A + sp.diags_array(link), -link, link.sum(), at)


def polar(rings, angles):
    """Finite volumes on a disc: one unknown at the centre, and then the rings."""
    r, around = np.arange(1.0, rings + 1), stencil((angles,), "periodic") / (2 * np.pi) ** 2
    radial = sp.diags_array([-r[:-1] - 0.5, 2 * r, -r[:-1] - 0.5], offsets=[-1, 0, 1])
    A = sp.kron(radial, sp.eye_array(angles)) + sp.kron(sp.diags_array(1 / r), around)
    return bordered(A, -0.5 * (np.arange(rings * angles) < angles), angles / 2, at=0)


def polar_with_axis_rows(rings, angles):
    """A polar grid whose first ring lies on the axis, where each row averages the second."""
    A = sp.lil_array(kronecker_sum(stencil((rings,)), stencil((angles,), "periodic")))
    A[:angles, : 2 * angles] = np.hstack([np.eye(angles), np.full((angles, angles), -1 / angles)])
    return sp.csr_array(A)


def wide(grid):
    """Collocated div(grad) with walls, which couples every second point. Singular."""
    gradients = [(np.eye(n, k=1) - np.eye(n, k=-1)) / 2 for n in grid]
    for G in gradients:
        G[0, 0], G[-1, -1] = -0.5, 0.5
    return kronecker_sum(*(sp.csr_array(G.T @ G) for G in gradients))


def unstructured(n, axes=2, seed=0):
    """A shifted graph Laplacian on the Delaunay mesh of random points."""
    from scipy.spatial import Delaunay

    points = np.random.default_rng(seed).random((n, axes))
    starts, columns = Delaunay(points[np.argsort(points[:, 0])]).vertex_neighbor_vertices
    A = sp.csr_array((-np.ones(len(columns)), columns, starts), (n, n))
    return sp.csr_array(A + sp.diags_array(0.01 - A.sum(axis=1)))
