"""Whether a large ancillary file is whole, and whether a failure is its own or the file system's."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_input import CLASSIC_MAGIC, open_netcdf
from hpcalt.retrying import patiently
from hpcalt.text import binary_kind, is_web_page

T = TypeVar("T")
_PIECE_BYTES = 2**22
# What the netCDF library, and the readers that are built on it, raise.
FAILURES = (OSError, RuntimeError, EOFError, ValueError, LookupError, AttributeError, TypeError)


def steadily(path: Path, read: Callable[[], T], remedy: str = "fetch it again") -> T:
    """Call `read`, which must open `path` anew after a failure. Name the cause if it fails twice.

    The netCDF library hides the system's error in an "HDF error". So between the tries, the bytes
    are read plainly, which shows a fault of the file system and waits it out.
    """

    def twice() -> T:
        try:
            return read()
        except InputError:
            raise
        except FAILURES:
            start = _read_through(path)
        try:
            return read()
        except InputError:
            raise
        except FAILURES as error:
            raise InputError(f"{path}: {_cause(start, error, remedy)}") from error

    return patiently(path, twice)


def _read_through(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            start = file.read(4096)
            while file.read(_PIECE_BYTES):
                pass
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    return start


def _cause(start: bytes, error: Exception, remedy: str) -> str:
    kind = binary_kind(start)
    if is_web_page(start.decode(errors="replace")):
        return "it is a web page, so its download failed; sign in, and fetch it again"
    if kind in ("compressed", "an archive") or start.startswith(b"PK\x03\x04"):
        return "it is packed, and cannot be read so; unpack it"
    if not start:
        return "it is empty; fetch it again"
    if kind == "netCDF or HDF5" and isinstance(error, OSError | RuntimeError):
        return f"it is cut short or damaged ({error}); fetch it again"
    return f"it cannot be read ({error}); {remedy}"


def check_whole(path: Path) -> None:
    """Beyond a cut in a classic file the library reads zeros, unless it is given memory to read."""
    import netCDF4

    with path.open("rb") as raw:
        if raw.read(3) != CLASSIC_MAGIC:
            return
    if path.stat().st_size < _PIECE_BYTES:  # the library would overrun a short one's end
        open_netcdf(path, CLASSIC_MAGIC, None).close()
        return
    with netCDF4.Dataset("memory", memory=np.memmap(path, mode="r").data) as file:
        file.set_auto_maskandscale(False)
        for variable in file.variables.values():
            if variable.size:
                variable[(-1,) * variable.ndim]
