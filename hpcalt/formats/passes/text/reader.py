"""Read a text table of any of the known forms, one satellite at a time."""

import csv
import io
import re

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.leftovers import may_be_table, refusal, text_of
from hpcalt.formats.passes.packages import Content, SeveralFilesError, stamp_of_holder
from hpcalt.formats.passes.text import rads
from hpcalt.formats.passes.text.plain import read_plain
from hpcalt.formats.passes.text.track import TextTrack, checked, records_of
from hpcalt.formats.source import ReadOptions
from hpcalt.records import Records
from hpcalt.text import encoding_of

# The table last read, since each of its satellites is asked for in turn.
_latest: dict[object, dict[str, TextTrack]] = {}


def read_text_table(content: Content, options: ReadOptions) -> Records:
    """The records of the table's only satellite, or of the one that `content.part` names."""
    path = content.path
    naming = (tuple(options.columns.items()), options.time_units, options.length_units)
    key = (path, stamp_of_holder(path), naming)
    if (tracks := _latest.get(key)) is None:
        _latest.clear()
        tracks = _latest[key] = _by_name(_tracks(content, options))
    if content.part and content.part not in tracks:
        raise UnreadableFileError(path / content.part, f"the table has only {', '.join(tracks)}")
    if not content.part and len(tracks) > 1:
        raise SeveralFilesError(path, dict.fromkeys(tracks, content.size // len(tracks)))
    return records_of(path, tracks[content.part or next(iter(tracks))], options)


def _tracks(content: Content, options: ReadOptions) -> list[TextTrack]:
    path, start = content.path, text_of(content.start)
    if not start or not may_be_table(path, start):
        raise refusal(path, content.start)
    with io.TextIOWrapper(content.stream(), encoding_of(content.start), "replace") as lines:
        try:
            if re.search(rf"(?m)(^|\r)\s*{rads.MARK}", start):
                tracks = rads.read_rads(path, lines, options)
            else:
                tracks = read_plain(path, lines, options) or []
        except csv.Error as error:
            raise refusal(path, content.start) from error
    if not tracks:
        raise refusal(path, content.start)
    return [checked(path, track) for track in tracks]


def _by_name(tracks: list[TextTrack]) -> dict[str, TextTrack]:
    """Each under a name that can end a path."""
    named: dict[str, TextTrack] = {}
    for number, track in enumerate(tracks, 1):
        name = re.sub(r"[^\w-]+", "_", track.header.mission)
        named[name if name and name not in named else f"satellite-{number}"] = track
    return named
