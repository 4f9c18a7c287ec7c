"""The bytes of an input file, be it on the disk, compressed, or inside a zip or tar archive.

What lies inside another file has a path that goes on below it, as in `order.zip/pass.nc`.
"""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.source import MAX_FILE_BYTES

START_BYTES = 2**13  # holds an MGDR's header
MAX_COMPRESSED_TAR_BYTES = 2**28  # it has no index, so it is held in memory
_PIECE_BYTES = 2**22
_KEPT_UNCOUNTED_BYTES = 2**26
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_COMPRESSED = tuple(_DECOMPRESSORS)
# What the decompressors and archives raise on damaged bytes, beside OSError and EOFError.
DAMAGE = (lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Content:
    """An opened file. `whole` is None as long as its bytes can be read from `path`."""

    path: Path
    start: bytes
    size: int
    whole: bytes | None = None
    part: str = ""  # the satellite that is meant, in a table of several

    def stream(self) -> IO[bytes]:
        return self.path.open("rb") if self.whole is None else io.BytesIO(self.whole)

    def read(self, stretches: list[tuple[int, int]]) -> bytes:
        """The bytes at each offset and length, joined."""
        if self.whole is not None:
            pieces = [self.whole[offset : offset + length] for offset, length in stretches]
        else:
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                pieces = [os.pread(descriptor, length, offset) for offset, length in stretches]
            finally:
                os.close(descriptor)
        if sum(map(len, pieces)) < sum(length for _, length in stretches):
            raise EOFError("it ends before its stated size")
        return b"".join(pieces)

    @property
    def is_zip(self) -> bool:
        return self.start.startswith(b"PK\x03\x04")

    @property
    def is_archive(self) -> bool:
        return self.is_zip or _is_tar(self.start)


class SeveralFilesError(UnreadableFileError):
    """An archive, or a table of several satellites. Each of its `parts` can be read."""

    def __init__(self, path: Path, sizes: dict[str, int]) -> None:
        first = path / next(iter(sizes), "")
        super().__init__(path, f"it has {len(sizes)} parts; name one of them, such as {first}")
        self.parts = {path / name: size for name, size in sizes.items()}  # with their bytes


def open_content(path: Path, tar_too: bool = False) -> Content:
    """Open a file, and decompress it if need be: of a tar archive only the start, unless `tar_too`."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except NotADirectoryError:
        return _decompressed(_inside(path), tar_too)
    try:
        start, size = os.read(descriptor, START_BYTES), os.lseek(descriptor, 0, os.SEEK_END)
    finally:
        os.close(descriptor)
    return _decompressed(Content(path, start, size), tar_too)


def members(path: Path) -> dict[str, int]:
    """The names and sizes of the files in an archive, without the hidden ones."""
    archive = _archive(path, stamp_of_holder(path))
    return archive.sizes if archive else {}


def holder_of(path: Path) -> Path:
    """The file on the disk that a path is, or lies inside."""
    return next((place for place in (path, *path.parents) if place.is_file()), path)


def stamp_of_holder(path: Path) -> tuple[int, ...]:
    """A key for what is kept in memory of a file, which changes with the file."""
    status = holder_of(path).stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def over_the_limit(path: Path) -> UnreadableFileError:
    return UnreadableFileError(path, "it is over the limit of 2 GiB for one file; split it")


def _is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar"


def _decompressed(content: Content, tar_too: bool) -> Content:
    if not content.start.startswith(_COMPRESSED):
        return content
    opener = next(way for mark, way in _DECOMPRESSORS.items() if content.start.startswith(mark))
    with content.stream() as packed, opener(packed) as stream:
        start = stream.read(START_BYTES)
        stream.seek(0)
        if not _is_tar(start):
            whole = _measured_first(content.path, stream)
        elif not tar_too:
            whole = start
        elif len(whole := stream.read(MAX_COMPRESSED_TAR_BYTES + 1)) > MAX_COMPRESSED_TAR_BYTES:
            raise UnreadableFileError(
                content.path, "it is a compressed tar archive of over 256 MiB; unpack it"
            )
    return replace(content, start=start, size=len(whole), whole=whole)


def _measured_first(path: Path, stream: IO[bytes]) -> bytes:
    """All of a stream. A long one is held only once it is known to be within the limit."""
    whole = stream.read(_KEPT_UNCOUNTED_BYTES)
    if (size := len(whole)) < _KEPT_UNCOUNTED_BYTES:
        return whole
    del whole
    while piece := stream.read(_PIECE_BYTES):
        if (size := size + len(piece)) > MAX_FILE_BYTES:
            raise over_the_limit(path)
    stream.seek(0)
    return stream.read(size)


def _inside(path: Path) -> Content:
    holder, stamp = holder_of(path), stamp_of_holder(path)
    while archive := _archive(holder, stamp):
        steps = path.relative_to(holder).parts
        names = ("/".join(steps[: k + 1]) for k in range(len(steps)))
        if (name := next((name for name in names if name in archive.sizes), None)) is None:
            raise UnreadableFileError(path, "the archive has no such file; check the path")
        if (holder := holder / name) == path:
            if archive.sizes[name] > MAX_FILE_BYTES:
                raise over_the_limit(path)
            whole = archive.read(name)
            return Content(path, whole[:START_BYTES], len(whole), whole)
    return replace(open_content(holder), part=str(path.relative_to(holder)))


@lru_cache(2)  # an archive, and one within it
def _archive(path: Path, _stamp: tuple[int, ...]) -> "_Zip | _Tar | None":
    content = open_content(path, tar_too=True)
    return _Zip(content) if content.is_zip else _Tar(content) if content.is_archive else None


def _visible_name(name: str) -> str | None:
    steps = PurePosixPath(name.replace("\\", "/").lstrip("/")).parts
    hidden = not steps or any(step.startswith(".") or step == "__MACOSX" for step in steps)
    return None if hidden else "/".join(steps)


class _Zip:
    def __init__(self, content: Content) -> None:
        self._file = zipfile.ZipFile(content.path if content.whole is None else content.stream())
        files = (about for about in self._file.infolist() if not about.is_dir())
        self._members = {name: about for about in files if (name := _visible_name(about.filename))}
        self.sizes = {name: about.file_size for name, about in self._members.items()}

    def read(self, name: str) -> bytes:
        try:
            return self._file.read(self._members[name])
        except OSError:
            _archive.cache_clear()  # so that a second try does not use a stale handle
            raise


class _Tar:
    def __init__(self, content: Content) -> None:
        self._content = content
        with content.stream() as stream, tarfile.open(fileobj=stream, mode="r:") as file:
            files = [about for about in file if about.isfile()]
            stream.seek(file.offset)
            if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError("the archive has no end mark")  # the library would not say
        self._members = {name: about for about in files if (name := _visible_name(about.name))}
        self.sizes = {name: about.size for name, about in self._members.items()}

    def read(self, name: str) -> bytes:
        return self._content.read([(self._members[name].offset_data, self.sizes[name])])
