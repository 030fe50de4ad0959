"""The few operations that the algorithms need from MPI. Serial is the one-rank case."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .._method import Array

T = TypeVar("T")

# PETSc hands out tags from the top down to 1, so 0 is free on its communicators. Every exchange
# is complete before the next starts, and MPI keeps messages in order, so one tag is enough.
_TAG = 0


class Comm:
    """A group of ranks: an mpi4py communicator, or None for this process alone.

    `messages` and `bytes_sent` count this rank's point-to-point sends, `collectives` the rest.
    """

    def __init__(self, mpi: Any = None) -> None:
        self._mpi: Any = mpi if mpi is not None and mpi.size > 1 else None
        self.rank: int = self._mpi.rank if self._mpi else 0
        self.size: int = self._mpi.size if self._mpi else 1
        self.messages = self.bytes_sent = self.collectives = 0

    def allgather(self, item: T) -> list[T]:
        """One small picklable object from every rank. For set-up."""
        if self._mpi is None:
            return [item]
        self.collectives += 1
        return self._mpi.allgather(item)

    def alltoall(self, items: list[T]) -> list[T]:
        """Send ``items[r]`` to rank r, and return what each rank sent here. For set-up."""
        if self._mpi is None:
            return items
        self.collectives += 1
        return self._mpi.alltoall(items)

    def stack(self, values: Array) -> Array:
        """The equally shaped arrays of all ranks, along a new first axis."""
        values = np.ascontiguousarray(values)
        if self._mpi is None:
            return values[None]
        self.collectives += 1
        result = np.empty((self.size, *values.shape), values.dtype)
        self._mpi.Allgather(values, result)
        return result

    def sum(self, values: Any) -> Array:
        """The sum over the ranks, entry by entry."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Array:
        """The maximum over the ranks, entry by entry."""
        return self._reduce(values, "MAX")

    def any(self, flag: Any) -> bool:
        """Whether the flag is set on some rank."""
        return bool(self.max(int(bool(flag))))

    def _reduce(self, values: Any, operation: str) -> Array:
        result = np.array(values, order="C")
        if self._mpi is not None:
            from mpi4py import MPI

            self.collectives += 1
            self._mpi.Allreduce(MPI.IN_PLACE, result.reshape(-1), getattr(MPI, operation))
        return result

    def exchange(
        self, sends: Sequence[tuple[int, Array]], receives: Sequence[tuple[int, Array]]
    ) -> None:
        """Send and receive contiguous arrays, each with the other rank, and wait for them all."""
        requests = [self._mpi.Irecv(data, rank, _TAG) for rank, data in receives]
        requests += [self._mpi.Isend(data, rank, _TAG) for rank, data in sends]
        self.messages += len(sends)
        self.bytes_sent += sum(data.nbytes for _, data in sends)
        for request in requests:
            request.Wait()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank the error that the block raises on any. It must not communicate."""
        if self._mpi is None:
            yield
            return
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.any(failure is not None):
            errors = self.allgather(failure)
            first = next(rank for rank, error in enumerate(errors) if error is not None)
            raise (failure if first == self.rank else errors[first])  # type: ignore[misc]
