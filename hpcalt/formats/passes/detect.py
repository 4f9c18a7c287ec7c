"""Tell a file's format from its content, and hand it to the right reader."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hpcalt.errors import HpcaltError, UnreadableFileError
from hpcalt.formats.netcdf_input import CLASSIC_MAGIC, HDF5_MAGIC, open_netcdf
from hpcalt.formats.passes import mgdr, netcdf_product
from hpcalt.formats.source import MAX_FILE_BYTES, Probe, ReadOptions
from hpcalt.records import Records

_GZIP_MAGIC = b"\x1f\x8b"
_ONE_READ_BYTES = 2**24
_ARCHIVE_MAGICS = (b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"\x1f\x9d", b"\x28\xb5\x2f\xfd")
_PACKED = re.compile(r"(?i)\.(tar|tar\.gz|tgz|dat\.gz)$")
# What the libraries raise on damaged bytes.
_DAMAGE = (OSError, RuntimeError, ValueError, KeyError, TypeError, EOFError, zlib.error, Warning)


class ForeignFileError(UnreadableFileError):
    """A file that starts like no altimetry format."""


def probe_file(path: Path, options: ReadOptions, whole: bool = False) -> Probe:
    """A file's header, with times and positions of a sample of its records, or of the `whole`."""
    with _blaming(path):
        start, content = _begin(path)
        if start.startswith(mgdr.MAGIC):
            return mgdr.probe(path, content or (path.read_bytes() if whole else None), options)
        with closing(open_netcdf(path, start, content)) as file:
            return netcdf_product.probe(file, options)


def read_file(path: Path, options: ReadOptions) -> Records:
    """The records of a pass, daily or cycle file, in the file's own order."""
    with _blaming(path):
        start, content = _begin(path, whole_mgdr=True)
        if start.startswith(mgdr.MAGIC):
            return mgdr.read(path, content or path.read_bytes(), options)
        with closing(open_netcdf(path, start, content)) as file:
            return netcdf_product.read(file, options)


def _begin(path: Path, whole_mgdr: bool = False) -> tuple[bytes, bytes | None]:
    """The first bytes of a file, and all of them if it had to be decompressed or was asked for."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        start, size, content = os.read(descriptor, 8), os.lseek(descriptor, 0, os.SEEK_END), None
        if whole_mgdr and start.startswith(mgdr.MAGIC) and size <= _ONE_READ_BYTES:
            return start, os.pread(descriptor, size, 0)
    finally:
        os.close(descriptor)
    if start.startswith(_GZIP_MAGIC):
        with gzip.open(path) as unzipped:
            pieces = [unzipped.read(8)]
            start, size = pieces[0], len(pieces[0])
            while _known(start) and size <= MAX_FILE_BYTES and (piece := unzipped.read(2**24)):
                pieces.append(piece)
                size += len(piece)
        content = b"".join(pieces) if size <= MAX_FILE_BYTES else None
    if not size:
        raise UnreadableFileError(path, "it is empty; fetch it again")
    if not _known(start) and (start.startswith(_ARCHIVE_MAGICS) or _PACKED.search(path.name)):
        raise ForeignFileError(
            path, "it is packed, and only gzipped pass files are read so; unpack it"
        )
    if not _known(start):
        raise ForeignFileError(path, "it is neither netCDF nor a T/P pass file; move it away")
    if size > MAX_FILE_BYTES:
        raise UnreadableFileError(path, "it is over the limit of 2 GiB for one file; split it")
    return start, content


def _known(start: bytes) -> bool:
    return start.startswith((mgdr.MAGIC, HDF5_MAGIC, CLASSIC_MAGIC))


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except HpcaltError:
        raise
    except IsADirectoryError as error:
        raise UnreadableFileError(path, f"{error.strerror}; check the path") from error
    except (FileNotFoundError, PermissionError) as error:
        if error.filename is None or Path(error.filename) != path:
            raise UnreadableFileError(path, "it is cut short or damaged; fetch it again") from error
        raise UnreadableFileError(path, f"{error.strerror}; check the path") from error
    except _DAMAGE as error:
        reason = f"it is cut short or damaged ({error}); fetch it again"
        raise UnreadableFileError(path, reason) from error
