"""Send objects of every size between ranks, and check what arrives."""

import numpy as np
from mpi4py import MPI

from sbp_precond.parallel import comm as module

comm = module.Comm(MPI.COMM_WORLD)

# More than a C int counts. Untouched pages cost the sender nothing.
huge = np.zeros(2**28 + 3 if comm.rank == 0 else 0)
huge[:: 2**26] = 1
if comm.rank < 2:
    arrived = module.Comm(MPI.COMM_WORLD.Split(0)).allgather({"basis": huge})[0]["basis"]
    assert arrived.size == 2**28 + 3 and arrived[:: 2**26].tolist() == [1] * 5
    del arrived
else:
    MPI.COMM_WORLD.Split(1)


def item(source, target=0):
    values = np.random.default_rng([source, target]).random((150 * source, 301))
    return [values, values.T, values[::2, ::3], values.astype(complex), values.tobytes(), source]


module._PIECE = 70_001
gathered = comm.allgather(item(comm.rank))
received = comm.alltoall([item(comm.rank, target) for target in range(comm.size)])
for source in range(comm.size):
    np.testing.assert_equal(gathered[source], item(source))
    np.testing.assert_equal(received[source], item(source, comm.rank))


def block(source):
    """Of 8750 doubles to a piece, these are two pieces and a part."""
    return np.random.default_rng(source).integers(100, size=(3, 70, 101)).astype(float)


before = comm.collectives
blocks = [block(source) for source in range(comm.size)]
np.testing.assert_equal(comm.sum(blocks[comm.rank]), np.sum(blocks, axis=0))
np.testing.assert_equal(comm.max(blocks[comm.rank].T), np.max(blocks, axis=0).T)
assert comm.collectives - before == 2 * 3

counts = np.array([-1, comm.rank], np.int64 if comm.rank else np.int32)
assert comm.sum(counts).tolist() == [-comm.size, sum(range(comm.size))]
assert comm.max(counts[1]) == comm.size - 1

ahead, behind = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
sent, expected = ([x, x[:0], x[0], x.astype(np.float32)] for x in (block(comm.rank), block(behind)))
buffers = [np.empty_like(x) for x in expected]
comm.exchange([(ahead, x) for x in sent], [(behind, x) for x in buffers])
np.testing.assert_equal(buffers, expected)
assert (comm.messages, comm.bytes_sent) == (3 + 1 + 1 + 2, sum(x.nbytes for x in sent))
print("arrived")
