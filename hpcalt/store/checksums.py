"""Prove that large files still hold what was written, with all ranks sharing the reading."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from hpcalt.formats.checksum import checksum
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.team import Team
from hpcalt.retrying import patiently

_PIECE_BYTES = 2**24  # what one rank reads of a file in one go
_BUFFER_BYTES = 2**20  # stays in the processor's cache between the read and the sum


def files_checksum(team: Team, paths: Sequence[Path]) -> str:
    """Stands for the bytes of some files, or their absence, on any number of ranks. Collective."""
    sizes = team.on_root(lambda: [patiently(path, partial(_size, path)) for path in paths])
    pieces = [
        (path, range(start, min(start + _PIECE_BYTES, size)))
        for path, size in zip(paths, sizes, strict=True)
        for start in range(0, size, _PIECE_BYTES)
    ]
    own = [bytes_checksum(path, [span]) for path, span in even_share(pieces, team.size, team.rank)]
    return checksum(repr(sizes).encode(), "".join(team.share("".join(own))).encode())


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return -1


def bytes_checksum(path: Path, spans: Iterable[range]) -> str:
    """Stands for some spans of a file's bytes, as far as the file has them."""
    spans = list(spans)

    def sums() -> Iterator[bytes]:
        with path.open("rb") as file:
            for span in spans:
                file.seek(span.start)
                for start in span[::_BUFFER_BYTES]:
                    yield checksum(file.read(min(_BUFFER_BYTES, span.stop - start))).encode()

    return patiently(path, lambda: checksum(*sums()))
