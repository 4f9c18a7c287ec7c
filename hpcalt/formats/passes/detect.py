"""Tell a file's format from its content, and hand it to the right reader."""

import zlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from hpcalt.errors import HpcaltError, UnreadableFileError
from hpcalt.formats.netcdf_input import CLASSIC_MAGIC, HDF5_MAGIC, open_netcdf
from hpcalt.formats.netcdf_variables import NetcdfFile
from hpcalt.formats.passes import leftovers, mgdr, netcdf_product, packages
from hpcalt.formats.passes.packages import Content, open_content
from hpcalt.formats.passes.text.reader import read_text_table
from hpcalt.formats.source import MAX_FILE_BYTES, Probe, ReadOptions
from hpcalt.records import Records
from hpcalt.retrying import patiently

T = TypeVar("T")
_MISSION_ATTRIBUTES = ("mission_name", "Mission_Name", "mission", "platform")
# What the libraries raise on damaged bytes.
_DAMAGE = (OSError, RuntimeError, ValueError, KeyError, TypeError, EOFError, zlib.error, Warning)


def probe_file(path: Path, options: ReadOptions, whole: bool = False) -> Probe:
    """A file's header, with times and positions of a sample of its records, or of the `whole`."""

    def probe(content: Content) -> Probe:
        if content.start.startswith(mgdr.MAGIC):
            return mgdr.probe(content, options, whole)
        if _is_netcdf(content):
            with closing(_open_netcdf(content)) as file:
                return netcdf_product.probe(file, options)
        table = read_text_table(content, options)
        return Probe(
            table.header, len(table), table.time_s, table.latitude_deg, table.longitude_deg
        )

    return _using(path, probe)


def read_file(path: Path, options: ReadOptions) -> Records:
    """The records of a pass, daily or cycle file or of a table, in the file's own order."""

    def read(content: Content) -> Records:
        if content.start.startswith(mgdr.MAGIC):
            return mgdr.read(content, options)
        if _is_netcdf(content):
            with closing(_open_netcdf(content)) as file:
                return netcdf_product.read(file, options)
        return read_text_table(content, options)

    return _using(path, read)


def has_parts(path: Path, options: ReadOptions) -> bool:
    """Whether a file is an archive, or a table of several satellites."""

    def look(content: Content) -> None:
        if not (_is_netcdf(content) or content.start.startswith(mgdr.MAGIC)):
            read_text_table(content, options)

    try:
        _using(path, look)
    except packages.SeveralFilesError:
        return True
    return False


def stated_mission(path: Path) -> str:
    """The mission that a file names, even if its heights cannot be read; else nothing."""

    def look(content: Content) -> str:
        if not _is_netcdf(content):
            return ""
        with closing(_open_netcdf(content)) as file:
            return str(next(filter(None, map(file.attribute, _MISSION_ATTRIBUTES)), ""))

    try:
        return _using(path, look)
    except UnreadableFileError:  # the caller has the reason already
        return ""


def _is_netcdf(content: Content) -> bool:
    classic = content.start.startswith(CLASSIC_MAGIC) and content.start[3:4] < b"\t"
    return classic or content.start.startswith(HDF5_MAGIC)


def _open_netcdf(content: Content) -> NetcdfFile:
    return open_netcdf(content.path, content.start, content.whole)


def _using(path: Path, use: Callable[[Content], T]) -> T:
    """Open a file and use it. A fault of the file system is waited out, and never called damage."""

    def attempt() -> T:
        try:
            return use(_opened(path))
        except HpcaltError:
            raise
        except (*_DAMAGE, *packages.DAMAGE) as error:
            raise UnreadableFileError(path, _reason(path, error)) from error

    return patiently(path, attempt)


def _opened(path: Path) -> Content:
    content = open_content(path)
    if content.is_archive:
        if leftovers.is_document(path):
            raise leftovers.refusal(path, content.start)
        raise packages.SeveralFilesError(path, packages.members(path))
    if content.part and (_is_netcdf(content) or content.start.startswith(mgdr.MAGIC)):
        raise UnreadableFileError(path, f"{content.path.name} is no folder; check the path")
    if content.size > MAX_FILE_BYTES:
        raise packages.over_the_limit(path)
    return content


def _reason(path: Path, error: Exception) -> str:
    about_path = isinstance(error, FileNotFoundError | PermissionError)
    if isinstance(error, IsADirectoryError) or (about_path and str(error.filename) == str(path)):  # type: ignore[attr-defined]
        return f"{error.strerror}; check the path"  # type: ignore[attr-defined]
    detail = "" if about_path else f" ({error})"  # netCDF has odd numbers for a cut in memory
    return f"it is cut short or damaged{detail}; fetch it again"
