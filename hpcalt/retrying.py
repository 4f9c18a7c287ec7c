"""Tell a failing file system from a damaged file, and give the file system time to recover."""

import errno
import logging
import os
import re
import time
from collections.abc import Callable
from typing import TypeVar

from hpcalt.errors import FileSystemError

T = TypeVar("T")
log = logging.getLogger("hpcalt")
PAUSES_S = (0.05, 0.5, 2.0, 5.0)
# What NFS, Lustre and GPFS answer while a server is away, and a node that is short of handles.
_NAMES = "ESTALE EIO EREMOTEIO ETIMEDOUT ENOTCONN ESHUTDOWN EHOSTDOWN ECONNRESET EMFILE ENFILE"
_PASSING = {getattr(errno, name) for name in _NAMES.split() if hasattr(errno, name)}


def passing_errno(error: BaseException | None) -> int | None:
    """The fault of the file system that lies behind an error or its causes, if there is one."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _PASSING:
            return error.errno
        if isinstance(error, OSError | RuntimeError | KeyError | ValueError):
            # HDF5 gives the number only in its message, and netCDF gives only the system's words.
            quoted = re.search(r"errno = (\d+), error message", str(error))
            for number in _PASSING:
                if (quoted and int(quoted[1]) == number) or str(error) == os.strerror(number):
                    return number
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return None


def patiently(path: object, read: Callable[[], T]) -> T:
    """Call `read`, which opens `path` anew, and call it again while the file system is at fault.

    Any other error passes at once. If the fault lasts, a FileSystemError stops the job resumably.
    """
    pauses_s = iter(PAUSES_S)
    while True:
        try:
            return read()
        except FileSystemError:
            raise
        except Exception as error:
            if (number := passing_errno(error)) is None:
                raise
            if (pause_s := next(pauses_s, None)) is None:
                raise FileSystemError(
                    f"{path}: {os.strerror(number)}, {len(PAUSES_S) + 1} times in a row. The file "
                    "system is at fault, and the file may be sound. Finished work is kept: run the "
                    "same command again once the file can be read"
                ) from error
            log.debug("%s: %s; trying again", path, os.strerror(number))
        time.sleep(pause_s)
