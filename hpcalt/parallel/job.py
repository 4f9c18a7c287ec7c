"""Start a job on the launched ranks, and end it on all of them when one fails."""

import errno
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpcalt.errors import HpcaltError
from hpcalt.parallel.launcher import mark_as_shared, under_launcher
from hpcalt.parallel.stopping import STOP_FILE_VARIABLE, catching_signals, watching_for
from hpcalt.parallel.team import Team


def join(comm: Any = None) -> Team:
    """The team of an mpi4py communicator; by default all launched ranks, or this process alone."""
    if comm is None and not under_launcher() and "mpi4py.MPI" not in sys.modules:
        return Team()
    from hpcalt.parallel.mpi import MpiTeam

    return MpiTeam.of(comm)


@contextmanager
def job(comm: Any = None) -> Iterator[Team]:
    """Run a job: requests to stop are noted, BLAS has one thread, and a failed rank ends all ranks."""
    with catching_signals(), _rare_collections():
        team = join(comm)
        try:
            import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit reaches it)
            from threadpoolctl import threadpool_limits

            # A launcher need not pass the environment on to other nodes.
            stop_file = team.on_root(lambda: os.environ.get(STOP_FILE_VARIABLE))
            with threadpool_limits(1), watching_for(stop_file):
                yield team
            team.close()
        except OSError as error:
            explained = _explain(error)
            team.fail(explained)
            raise mark_as_shared(explained) from error
        except Exception as error:
            team.fail(error)
            mark_as_shared(error)
            raise


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Arrays make no cycles, and looking for them every 700 objects costs a twentieth of a run."""
    before = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _explain(error: OSError) -> HpcaltError:
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return HpcaltError(
            f"{place}the disk or quota is full. Finished work is kept: free some space and run the "
            "same command again (`hpcalt reprocess --dry-run` says how much is needed)"
        )
    return HpcaltError(
        f"{place}{error.strerror or error}. Finished work is kept: mend this and run the same "
        "command again"
    )
