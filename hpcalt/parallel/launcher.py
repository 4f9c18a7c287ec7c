"""What the launcher tells a process through its environment. Imports nothing heavy."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypeVar

Error = TypeVar("Error", bound=BaseException)
OUTPUT_DELAY_S = 0.2  # for a last message to pass the launcher, which drops it on an abort
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_SET_BY_MPIRUN = (
    *("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID", "MV2_COMM_WORLD_SIZE"),
    *("PALS_RANKID", "ALPS_APP_PE"),
)
_THREADS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"),  # VECLIB is Apple's Accelerate
)


def _typed_in_a_slurm_shell() -> bool:
    """Whether this is a plain command in the shell of `srun --pty`, whose variables it inherits."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _SET_BY_MPIRUN):
        return False
    task = os.environ.get("SLURM_TASK_PID", "")
    if task == str(os.getpid()) or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    # An srun typed in that shell passes the variable on, but gives its tasks no terminal.
    task_input = Path(f"/proc/{task}/fd/0")
    return not task_input.exists() or str(task_input.readlink()).startswith("/dev/pts/")


def launched_size() -> tuple[str, int] | None:
    """The number of processes that the launcher started, and the variable that says so."""
    for name in () if _typed_in_a_slurm_shell() else _SIZES:
        if os.environ.get(name, "").isdigit():
            return name, int(os.environ[name])
    return None


def under_launcher() -> bool:
    """Whether mpirun, srun or the like started this process."""
    if _typed_in_a_slurm_shell():
        return False
    size = launched_size()
    return any(name in os.environ for name in _RANKS) or (size is not None and size[1] > 1)


def launched_rank() -> int:
    """This process's rank, without starting MPI."""
    names = (*_RANKS, "SLURM_PROCID") if under_launcher() else ()
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)


def prepare_environment() -> None:
    """Settle what libraries read as they load. Call before importing numpy or HDF5.

    A rank is one core, and a threaded BLAS would also change the last bits with the rank count.
    hpcalt has its own lock on the output folder, so HDF5 need not refuse a file system without any.
    """
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def mark_as_shared(error: Error) -> Error:
    """Note that every rank has failed, so that rank 0 may speak for all."""
    error.__dict__["on_all_ranks"] = True
    return error


def is_shared(error: BaseException) -> bool:
    """Whether `mark_as_shared` was called on an error."""
    return "on_all_ranks" in error.__dict__


def abort_launch(status: int) -> NoReturn:
    """Exit, and have the launcher end the other ranks, whether or not MPI has started here."""
    time.sleep(OUTPUT_DELAY_S)
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.COMM_WORLD.Abort(status)
    if (channel := os.environ.get("PMI_FD", "")).isdigit():
        # The launcher of MPICH and Intel MPI leaves the others waiting in MPI_Init, unless it gets
        # this line of the PMI-1 protocol. If the channel is closed, exiting is all that is left.
        with suppress(OSError):
            os.write(int(channel), f"cmd=abort exitcode={status}\n".encode())
            time.sleep(OUTPUT_DELAY_S)
    sys.exit(status)
