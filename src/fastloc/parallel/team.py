"""The ranks and threads that share a run. A serial run is a team of one rank, and takes the same code path."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastloc.errors import InputError
from fastloc.parallel.launch import BLAS_THREAD_VARIABLES, end_job_on_uncaught_error

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# MPI counts are 32-bit, so anything larger goes in pieces.
MESSAGE_LIMIT_BYTES = 1 << 30


class Team:
    """The ranks of `comm` (or this process alone), each with `threads` threads.

    By default a lone process uses every core that it may run on, and each rank of several uses one.
    """

    def __init__(self, comm: "Intracomm | None" = None, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads must be at least 1; got {threads}")
        self.rank = 0 if comm is None else comm.Get_rank()
        self.size = 1 if comm is None else comm.Get_size()
        self.threads = threads or (1 if self.size > 1 else _usable_cores())
        self.bytes_sent = 0
        self._comm: Any = comm
        self._pool = ThreadPoolExecutor(self.threads) if self.threads > 1 else None
        if comm is not None and self.size > 1:
            end_job_on_uncaught_error(comm)

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def single_threaded_blas(self) -> AbstractContextManager[Any]:
        """Keep BLAS from starting threads of its own beside the team's."""
        if all(os.environ.get(name) == "1" for name in BLAS_THREAD_VARIABLES):
            return nullcontext()
        from threadpoolctl import threadpool_limits

        return threadpool_limits(1, "blas")

    def map(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """Run `work` on each item over this rank's threads. `work` should release the GIL."""
        return list(map(work, items) if self._pool is None else self._pool.map(work, items))

    def map_ranges(self, work: Callable[[int, int], Outcome], count: int, per_thread: int = 1) -> list[Outcome]:
        """Run `work(first, stop)` on ranges that cover `count` items, `per_thread` ranges to each thread."""
        n_ranges = 1 if self.threads == 1 else max(1, min(count, self.threads * per_thread))
        return self.map(lambda k: work(count * k // n_ranges, count * (k + 1) // n_ranges), range(n_ranges))

    def reduce(self, values: Any, how: Literal["sum", "max", "min"] = "sum") -> NDArray[Any]:
        """Combine equally shaped arrays (or numbers) element by element; every rank gets the outcome."""
        total = np.array(values, order="C")
        if self.size > 1:
            from mpi4py import MPI

            operation = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}[how]
            for piece in _pieces(total.reshape(-1)):
                self._comm.Allreduce(MPI.IN_PLACE, piece, operation)
            self.bytes_sent += total.nbytes
        return total

    def share(self, item: Item) -> list[Item]:
        """Every rank's `item`, on every rank. For small Python objects only."""
        return [item] if self.size == 1 else self._comm.allgather(item)

    def exchange(
        self, values: NDArray[Any], send_counts: NDArray[np.int64], receive_counts: NDArray[np.int64] | None = None
    ) -> NDArray[Any]:
        """Send the next `send_counts[r]` rows of `values` to each rank r in turn; return what came, in rank order."""
        if self.size == 1:
            return values
        if receive_counts is None:
            receive_counts = self.exchange_counts(send_counts)
        received = np.empty((receive_counts.sum(), *values.shape[1:]), values.dtype)
        incoming = np.split(received, np.cumsum(receive_counts)[:-1])
        outgoing = np.split(np.ascontiguousarray(values), np.cumsum(send_counts)[:-1])
        incoming[self.rank][...] = outgoing[self.rank]
        requests = []
        for rank in np.flatnonzero(receive_counts):
            if rank != self.rank:
                requests += [self._comm.Irecv(piece, rank) for piece in _pieces(_as_bytes(incoming[rank]))]
        for rank in np.flatnonzero(send_counts):
            if rank != self.rank:
                requests += [self._comm.Isend(piece, rank) for piece in _pieces(_as_bytes(outgoing[rank]))]
                self.bytes_sent += outgoing[rank].nbytes
        for request in requests:
            request.Wait()
        return received

    def exchange_counts(self, send_counts: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many rows each rank will send to this one."""
        receive_counts = np.array(send_counts, np.int64)
        if self.size > 1:
            self._comm.Alltoall(receive_counts.copy(), receive_counts)
        return receive_counts

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """The rows of every rank, in rank order, on the root. Other ranks get no rows."""
        send_counts = np.zeros(self.size, np.int64)
        send_counts[0] = len(values)
        return self.exchange(values, send_counts)

    def gather_everywhere(self, values: NDArray[Any]) -> NDArray[Any]:
        """The rows of every rank, in rank order, on every rank."""
        return self.broadcast(self.gather(values))

    def broadcast(self, values: NDArray[Any]) -> NDArray[Any]:
        """The root's array, on every rank."""
        if self.size == 1:
            return values
        shape, dtype = self._comm.bcast((values.shape, values.dtype))
        copy = np.ascontiguousarray(values) if self.is_root else np.empty(shape, dtype)
        for piece in _pieces(_as_bytes(copy)):
            self._comm.Bcast(piece)
        self.bytes_sent += copy.nbytes * self.is_root
        return copy

    def send(self, values: NDArray[Any], rank: int) -> None:
        """Hand an array to `rank`, waiting until it calls `receive`, so that unread arrays never pile up there."""
        self._comm.ssend((values.shape, values.dtype), rank)
        for piece in _pieces(_as_bytes(np.ascontiguousarray(values))):
            self._comm.Send(piece, rank)
        self.bytes_sent += values.nbytes

    def receive(self, rank: int) -> NDArray[Any]:
        values = np.empty(*self._comm.recv(source=rank))
        for piece in _pieces(_as_bytes(values)):
            self._comm.Recv(piece, rank)
        return values


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _as_bytes(contiguous: NDArray[Any]) -> NDArray[np.uint8]:
    return contiguous.reshape(-1).view(np.uint8)


def _pieces(flat: NDArray[Any]) -> list[NDArray[Any]]:
    step = max(1, MESSAGE_LIMIT_BYTES // flat.itemsize)
    return [flat[first : first + step] for first in range(0, len(flat), step)]
