"""Finding out whether a launcher started this process, and ending the whole job when one rank fails."""

import os
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, NoReturn

from fastloc.errors import FastlocError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Where MPICH and Intel MPI, Open MPI, MVAPICH and srun put the number of ranks and this one's place among them.
_LAUNCHER_VARIABLES = [
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]
_HEAD_START_OF_ROOT_S = 2.0
# Where the BLAS libraries look, as they load, for their number of threads.
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def launched_as() -> tuple[int, int]:
    """This process's rank and the number of ranks, according to the launcher."""
    for size_name, rank_name in _LAUNCHER_VARIABLES:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "0")
        if size.isdigit() and rank.isdigit():
            return int(rank), int(size)
    return 0, 1


def world() -> "Intracomm | None":
    """The communicator of all launched ranks, or None in a serial run, which so needs no MPI library."""
    _, size = launched_as()
    if size == 1:
        return None
    _rest_while_waiting_if_crowded()
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise FastlocError(
            f"the launcher started {size} ranks, but no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your site's MPI module, or install the 'mpich' extra"
        ) from error
    vendor = MPI.get_vendor()[0]
    mismatch = f"mpirun and the library that mpi4py loaded ({vendor}) come from different MPI installations"
    if not MPI.Is_initialized():
        # MPICH would abort as it starts, with a message about PMIx.
        if vendor == "MPICH" and "OMPI_COMM_WORLD_SIZE" in os.environ:
            raise FastlocError(f"Open MPI's launcher started {size} ranks: {mismatch}")
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if (n_seen := MPI.COMM_WORLD.Get_size()) != size:
        raise FastlocError(f"the launcher started {size} ranks, but MPI sees {n_seen}: {mismatch}")
    return MPI.COMM_WORLD


def _rest_while_waiting_if_crowded() -> None:
    """MPICH's waiting ranks spin, which starves the working ones where a machine has more ranks than cores."""
    n_here = os.environ.get("MPI_LOCALNRANKS", "")
    if n_here.isdigit() and int(n_here) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "16")


def end_job(report: Callable[[], None], status: int = 1) -> NoReturn:
    """Report a failure once and end every rank.

    Ranks often fail alike. The root speaks at once and the others wait their turn, so the first report ends the rest.
    """
    rank, size = launched_as()
    if rank > 0:
        time.sleep(_HEAD_START_OF_ROOT_S + 0.25 * min(rank, 20))
    report()
    sys.stdout.flush()
    sys.stderr.flush()
    mpi = sys.modules.get("mpi4py.MPI")
    if size > 1 and mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.Get_size() > 1:
        _abort(mpi.COMM_WORLD, status)
    sys.exit(status)


def end_job_on_uncaught_error(comm: "Intracomm") -> None:
    """Without this, a script's other ranks would wait for ever for the one that raised."""
    previous = sys.excepthook
    if getattr(previous, "ends_job", False):
        return

    def hook(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        previous(kind, error, traceback)
        sys.stderr.flush()
        _abort(comm, 1)

    hook.ends_job = True  # type: ignore[attr-defined]
    sys.excepthook = hook


def _abort(comm: "Intracomm", status: int) -> None:
    # The launcher needs a moment to pass the message on, and MPI's own notice would only bury it.
    time.sleep(0.1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    comm.Abort(status)
