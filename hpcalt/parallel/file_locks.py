"""Whether a file system has the byte-range locks that MPI-IO relies on."""

import errno
import fcntl
import os
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.parallel.team import Team

_TRIAL = ".locks.hpcalt-partial"


def probe_range_locks(team: Team, folder: Path) -> None:
    """Set `team.has_range_locks` for a folder that only this job writes in. Collective.

    MPICH's MPI-IO aborts the job in the middle of a write where `fcntl` locks fail. Each rank
    tries for itself, since nodes may mount a file system differently.
    """
    if not hasattr(team, "comm"):
        return
    path = folder / _TRIAL
    team.on_root(path.touch)
    answers = team.share(_can_lock(path, team.rank))
    team.on_root(path.unlink)
    if None in answers:
        raise InputError(f"{folder}: not all ranks see this folder; use a shared file system")
    team.has_range_locks = all(answers)


def _can_lock(path: Path, byte: int) -> bool | None:
    """None if the folder is not there for this rank."""
    try:
        # Creating asks the server, whereas a node may remember that the file was absent.
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:
        return None
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        return error.errno == errno.EAGAIN  # locks work, but cover more than was asked for
    finally:
        os.close(descriptor)
    return True
