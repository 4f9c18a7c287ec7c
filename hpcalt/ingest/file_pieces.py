"""Read each input file once, however many passes it holds and however many ranks need them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.geometry.locate import Timetable
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.input_file import Entry, Skipped
from hpcalt.parallel.team import Team
from hpcalt.records import Records

Piece = Records | Skipped  # a file's part of a pass, or why the file cannot be read


class Task(NamedTuple):
    """One pass, and the files that hold it."""

    cycle: int
    pass_index: int
    files: list[Entry]


class FilePieces:
    """Cuts files into passes, whose records gain the fields `flight_s` and `away_km`.

    A file of several passes has one *holder*: the rank that reads it, sends other ranks their
    pieces, and keeps those of later cycles for as long as they fit into `memory_bytes`.
    """

    def __init__(
        self, team: Team, reader: HeightReader, timetable: Timetable, memory_bytes: int
    ) -> None:
        self._team, self._reader, self._timetable = team, reader, timetable
        self._memory_bytes = memory_bytes
        self._holder: dict[str, int] = {}  # the same on all ranks
        self._held: dict[tuple[str, int], Piece] = {}  # by path and serial pass number
        self._serials = range(0)  # of the block in hand

    def serial(self, task: Task) -> int:
        return task.cycle * self._timetable.track.passes + task.pass_index

    def deal(self, shares: Sequence[Sequence[Task]]) -> None:
        """Begin a block, given every rank's tasks. Collective. Blocks must come in time order."""
        team = self._team
        serials = [self.serial(task) for share in shares for task in share] or [0]
        self._serials = range(min(serials), max(serials) + 1)
        self._held = {key: p for key, p in self._held.items() if key[1] >= self._serials.start}
        entries: dict[str, Entry] = {}
        users: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for rank, share in enumerate(shares):
            for task, entry in ((t, e) for t in share for e in t.files if len(e.passes) > 1):
                entries[entry.path] = entry
                users[entry.path].append((rank, self.serial(task)))
        outgoing: list[dict[tuple[str, int], Piece]] = [{} for _ in shares]
        files_read: Counter[int] = Counter()
        for path, wishes in users.items():
            if path not in self._holder:
                self._holder[path] = min((rank for rank, _ in wishes), key=files_read.__getitem__)
                files_read[self._holder[path]] += 1
            for rank, serial in wishes if self._holder[path] == team.rank else ():
                if rank != team.rank:
                    outgoing[rank][path, serial] = self.take(entries[path], serial)
        for received in team.exchange(outgoing) if users else ():
            self._held |= received

    def take(self, entry: Entry, serial: int) -> Piece:
        """A file's part of a pass of this block. Each is given once."""
        if len(entry.passes) == 1:
            return self._read(entry)
        if (entry.path, serial) not in self._held:
            self._cut(entry)
        return self._held.pop((entry.path, serial))

    def _read(self, entry: Entry) -> Piece:
        try:
            records = self._reader.read(Path(entry.path))
        except UnreadableFileError as error:
            return Skipped(error.path, error.reason)
        flight_s, away_km = self._timetable.locate(
            records.time_s, records.latitude_deg, records.longitude_deg
        )
        return records.with_fields(flight_s=flight_s, away_km=away_km)

    def _cut(self, entry: Entry) -> None:
        """Hold a file's pieces. What belongs to none of its passes is counted with its first."""
        whole, serials = self._read(entry), [serial for serial, _ in entry.passes]
        wanted = sorted(serial for serial in serials if serial >= self._serials.start)
        if isinstance(whole, Skipped):
            self._held |= {(entry.path, serial): whole for serial in wanted}
            return
        of_record = self._timetable.serial_pass(whole.fields["flight_s"])
        of_record[~np.isin(of_record, serials)] = serials[0]
        order = np.argsort(of_record, kind="stable")
        firsts, stops = (
            np.searchsorted(of_record[order], wanted, side) for side in ("left", "right")
        )
        room = self._memory_bytes - sum(map(_bytes_of, self._held.values()))
        for serial, first, stop in zip(wanted, firsts, stops, strict=True):
            if room < 0 and serial not in self._serials:
                break
            self._held[entry.path, serial] = piece = whole.take(order[first:stop])
            room -= _bytes_of(piece)


def _bytes_of(piece: Piece) -> int:
    if isinstance(piece, Skipped):
        return 0
    samples = 2 * piece.high_rate.time_offset_s.nbytes if piece.high_rate else 0
    return samples + (len(piece.fields) + 3) * (8 * len(piece) + 128)
