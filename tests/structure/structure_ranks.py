"""On any share of the rows, every rank finds what one rank finds. Run under mpiexec."""

import numpy as np
import scipy.sparse as sp
import structure_cases as cases
from grid_cases import heat
from mpi4py import MPI
from recognised_cases import at_random, find, matrices

from sbp_precond.parallel.comm import Comm
from sbp_precond.structure import NoGrid


class Metered(Comm):
    """Counts the numbers in the arrays that come to this rank from all others."""

    gathered = 0

    def allgather(self, item):
        parts = super().allgather(item)
        self.gathered += sum(
            np.size(a) for p in parts for a in (p if isinstance(p, tuple) else [p])
        )
        return parts


comm = Metered(MPI.COMM_WORLD)


def uneven(n, seed):
    """Cuts at random; and one rank, a different one each time, has no rows."""
    ends = np.r_[0, np.sort(np.random.default_rng(seed).integers(n, size=comm.size - 2)), n]
    ends = np.insert(ends, seed % comm.size, ends[seed % comm.size])
    return slice(*ends[comm.rank : comm.rank + 2])


def check(name, A, own, grid=None):
    alone = MPI.COMM_WORLD.bcast(None if comm.rank else find(A, grid))
    shared = find(A, grid, comm=comm, own=own)
    assert find(A, grid, shared, comm=comm, own=own) is shared
    assert alone.doubt == shared.doubt, name
    for one, many in (alone, shared), (alone.joined, shared.joined):
        assert (one and one.describe()) == (many and many.describe()), name
        assert not one or one.place is many.place or np.array_equal(one.place[own], many.place), (
            name
        )


for seed, (name, A) in enumerate(matrices()):
    check(name, A, uneven(A.shape[0], seed))

mask = cases.coast((60, 70))
check("mask", cases.masked(mask), uneven(mask.sum(), 1), mask)
check("blocks", cases.l_shape(), uneven(1205, 2), [(21, 19), (17, 19), (21, 23)])
check("doubted", cases.elasticity((20, 24)), uneven(960, 3), (20, 12))
apart = sp.block_diag([at_random(heat((16, 18), order=6))] * comm.size)
check("no rank has ghosts", apart, uneven(apart.shape[0], 4))
idle = sp.block_diag([at_random(cases.l_shape()), sp.eye_array(700)])
check("a rank has no edges", idle, uneven(1905, 5))

ends = np.array([0, 300, 713, 1020])
nest = cases.stacked_in_parts(cases.elasticity((30, 34)), 2, ends[1:-1])
first, stop = ends[comm.rank : comm.rank + 2]
found = find(nest, comm=comm, own=slice(2 * first, 2 * stop))
assert (found.blocks, found.fields) == (((30, 34),), 2), found.describe()
assert np.array_equal(found.place, np.r_[first:stop, 1020 + first : 1020 + stop])

try:
    find(cases.unstructured(1000), comm=comm, own=uneven(1000, 0))
    raise AssertionError("an unstructured mesh passed")
except NoGrid:
    pass

disc = cases.masked(cases.ball((400, 400)))
for A in disc, cases.restricted(disc, cases.shuffled(disc.shape[0])):
    comm.gathered = 0
    assert find(A, comm=comm, own=uneven(A.shape[0], 0)).blocks == ((360, 360),)
    assert comm.gathered < A.nnz / 8, comm.gathered

levels = cases.restricted(cases.q1((383, 383)), cases.level_by_level((383, 383)))
comm.gathered = 0
assert find(levels, comm=comm, own=uneven(383**2, 0)).blocks == ((383, 383),)
assert comm.gathered < levels.nnz / 8, comm.gathered

if comm.rank == 0:
    print("alike")
