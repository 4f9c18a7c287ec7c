"""Files that are no altimetry: tell what a download leaves beside the data from a failed download."""

import re
from pathlib import Path

from hpcalt.errors import UnreadableFileError
from hpcalt.text import binary_kind, encoding_of, is_web_page, printable

_COMPRESSION = r"(\.(gz|bz2|xz|z|zst))?"
_NAMED_LIKE_DATA = re.compile(
    rf"(?i)(.*\.(nc4?|h5|cdf|asc|dat|zip|tar|tgz)|MG[BC]\d{{3}}\.\d{{3}}){_COMPRESSION}(\?.*)?"
)
_NAMED_LIKE_NO_DATA = re.compile(
    r"(?i)((readme|licen[cs]e|manifest|changelog|checksums?|md5sums?|sha\d*sums?|thumbs\.db"
    r"|index\.html?|wget-log|nohup\.out).*"
    r"|.*\.(txt|md|rst|md5|sha\d*|cksum|sum|xml|xsd|html?|pdf|json|toml|ya?ml|[ct]sv|log|lst|ini|cdl"
    r"|sh|pyc?|png|jpe?g|gif|tiff?|svg|km[lz]|docx?|pptx?|dmrpp|bufr|aria2|lock|out|err"
    rf"|[oe]\d+|np[yz]|pkl|pickle|fig|e?ps|webp|mp4|avi|shp|shx|dbf|prj)){_COMPRESSION}"
)
_NAMED_LIKE_NO_TABLE = re.compile(
    r"(?i)\.(md|rst|xml|dmrpp|kml|svg|json|ipynb|toml|ya?ml|sh|sbatch|py|m|r|jl|f90|c|log)$"
)
_CDL = re.compile(r"netcdf \S+ \{")
_DOCUMENTS = (".kmz", ".docx", ".pptx", ".odt", ".jar", ".whl")  # zips, but of no data
_SPREADSHEETS = (".xlsx", ".xls", ".ods")
_READ_TABLES = "tables are read only as text or netCDF, so save it as CSV"


class NotDataError(UnreadableFileError):
    """A file that a run passes over. If it is `doubtful`, its owner may have meant it as data."""

    def __init__(self, path: object, reason: str, doubtful: bool = False) -> None:
        super().__init__(path, reason)
        self.doubtful = doubtful


def text_of(start: bytes) -> str | None:
    """A file's first bytes as text; None if they are binary."""
    text = start.decode(encoding_of(start), "replace")
    if binary_kind(start) or 100 * len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text):
        return None
    return None if 4 * text.count("\N{REPLACEMENT CHARACTER}") > len(text) else text


def may_be_table(path: Path, text: str) -> bool:
    """False for programs, markup and the like, in which a few lines may look like rows."""
    is_other = _NAMED_LIKE_NO_TABLE.search(path.name) or is_web_page(text) or _CDL.match(text)
    return not is_other and bool(re.search(r"[\r\n]", text))


def is_document(path: Path) -> bool:
    """Whether a zip is one only by its build."""
    return path.suffix.lower() in _DOCUMENTS + _SPREADSHEETS


def unknown_table(path: Path, reason: str) -> UnreadableFileError:
    """The refusal of a table whose columns are not known."""
    if _NAMED_LIKE_DATA.fullmatch(path.name):
        return UnreadableFileError(path, reason)
    return NotDataError(path, reason, doubtful=True)


def refusal(path: Path, start: bytes) -> UnreadableFileError:
    """Why a file is of no format that we read. A NotDataError, if no data can be missing for it."""
    stray = _NAMED_LIKE_NO_DATA.fullmatch(path.name)
    if not start:
        error = NotDataError if stray else UnreadableFileError
        return error(path, "it is empty; fetch it again")
    if b"BUFR" in start[:128]:  # it may follow a bulletin's heading
        return NotDataError(path, "it is BUFR, which is not read; take the netCDF product")
    if (text := text_of(start)) is not None:
        return _text_refusal(path, text, bool(stray))
    kind = binary_kind(start)
    if path.suffix.lower() in _SPREADSHEETS:
        return unknown_table(path, f"it is a spreadsheet; {_READ_TABLES}")
    if kind in ("a Parquet table", "a MATLAB file"):
        return unknown_table(path, f"it is {kind}; {_READ_TABLES}")
    if stray or is_document(path) or kind in ("a PDF", "GRIB"):
        return NotDataError(path, f"it is {kind or 'no altimetry'}")
    if kind in ("compressed", "an archive") or path.name.lower().endswith((".dat.gz", ".tar")):
        return UnreadableFileError(path, "it is packed in a way that is not read; unpack it")
    return UnreadableFileError(
        path, "it is neither netCDF nor a T/P pass file nor a text table; move it away"
    )


def _text_refusal(path: Path, text: str, stray: bool) -> UnreadableFileError:
    wanted = _NAMED_LIKE_DATA.fullmatch(path.name) and not stray
    if is_web_page(text):
        if stray or (not wanted and re.search(r"(?i)index of|directory listing", text)):
            return NotDataError(path, "it is a web page", doubtful=path.suffix.lower() == ".csv")
        return UnreadableFileError(
            path, "it is a web page, so its download failed; sign in, and fetch it again"
        )
    if _CDL.match(text):
        reason = "it is netCDF written out as text; turn it back with `ncgen -o FILE.nc`"
        return unknown_table(path, reason)
    if text.startswith("version https://git-lfs"):
        return UnreadableFileError(path, "it only points to a file in Git LFS; run `git lfs pull`")
    if not wanted:
        return NotDataError(path, "it is text, but no table of time, position and height")
    words = printable(" ".join(text.split())[:60])
    return UnreadableFileError(
        path,
        f'it is neither netCDF nor a table, but text that begins "{words}"; if its download failed, '
        "fetch it again",
    )
