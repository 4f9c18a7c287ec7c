"""Read a collinear database of the NASA Ocean Altimeter Pathfinder, in either byte order.

Only ssh.dat has a published layout; the other files are as docs/export.md defines them.
"""

import json
import os
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.packing import MISSING
from hpcalt.geometry.timescale import DAY_S, EPOCH_MJD
from hpcalt.geometry.track import reference_track
from hpcalt.records import MAIN_ALTIMETER, POSEIDON, REASON, REASONS, TOPEX_SIDE_B, Array
from hpcalt.retrying import patiently
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT, REASON_MASK
from hpcalt.science.alongtrack.table_rows import transpose_words
from hpcalt.tables.missions import built_in_tables
from hpcalt.version import FORMAT_VERSION

SSH, NO_BAROMETER, FLAG_WORDS = "ssh.dat", "ssh_noib.dat", "flagword.dat"
POSITIONS, SURFACE, TIMES = "reforb.dat", "mss.dat", "time.dat"
DIRECTORY, DESCRIPTION = "directry.dat", "pathfinder.json"
NAMES = (SSH, NO_BAROMETER, FLAG_WORDS, POSITIONS, SURFACE, TIMES, DIRECTORY, DESCRIPTION)
POSEIDON_BIT, SIDE_B_BIT = 1 << 14, 1 << 13
MOST_INDICES, MOST_REVOLUTIONS, MOST_CYCLES = 7200, 1000, 4000
_CHUNK_BYTES = 2**20


# The flag word of GSFC's later merged record, in the order in which reasons count.
_GSFC_REJECTS = {
    "ice": 1 << 5,
    "radiometer_land": 1 << 1,
    "attitude_squared": 1 << 2,
    "backscatter": 1 << 3,
}


class FlagMeaning(NamedTuple):
    status: Array  # for each of the 65,536 words, the reason to reject or else the altimeter
    unknown_bits: int


class Database:
    """The files beside an ssh.dat. Opening reads only the start of that one."""

    def __init__(self, path: Path) -> None:
        self.folder = path if path.is_dir() else path.parent
        found = {entry.name.lower(): Path(entry.path) for entry in os.scandir(self.folder)}
        self.files = {name: found[name] for name in NAMES if name in found}
        if SSH not in self.files:
            raise UnreadableFileError(self.folder, f"a Pathfinder database needs its {SSH}")
        self.description = self._description()
        size = self.files[SSH].stat().st_size
        self.order, self.columns = self._layout(size)
        self.records = size // (4 + 2 * self.columns)
        sizes = {NO_BAROMETER: size, FLAG_WORDS: size}
        sizes |= {POSITIONS: 8 * self.records, SURFACE: 2 * self.records}
        for name, expected in sizes.items():
            if name in self.files and self.files[name].stat().st_size != expected:
                raise self._damaged(name, f"it should have {expected:,} bytes to match {SSH}")

    def _damaged(self, name: str, cause: str) -> UnreadableFileError:
        remedy = "fetch it again" if name == SSH else "fetch it again, or move it away"
        return UnreadableFileError(self.files[name], f"{cause}; {remedy}")

    def _description(self) -> dict[str, Any]:
        if DESCRIPTION not in self.files:
            return {}
        try:
            description = json.loads(self.files[DESCRIPTION].read_bytes())
            cycles, version = description["cycles"], description["format_version"]
            sound = cycles and all(type(c) is int and -1 <= c < 10**5 for c in cycles)
            sound = sound and cycles == sorted(set(cycles)) and version <= FORMAT_VERSION
            sound = sound and all(type(description[key]) is str for key in ("mission", "track"))
        except (ValueError, KeyError, TypeError) as error:
            raise self._damaged(DESCRIPTION, f"it cannot be read ({error!r})") from error
        if not sound:
            raise self._damaged(DESCRIPTION, "it is damaged, or from a later hpcalt")
        return description

    def _layout(self, size: int) -> tuple[str, int]:
        """The byte order and the number of cycles: those that make the records follow in order."""
        with self.files[SSH].open("rb") as file:
            start = file.read(_CHUNK_BYTES)
        stated = len(self.description.get("cycles", ()))
        for columns in [stated] if stated else range(1, MOST_CYCLES):
            length = 4 + 2 * columns
            if size % length or not size:
                continue
            for order in "><":
                words = np.frombuffer(start, f"{order}i2", len(start) // length * (length // 2))
                index, revolution = words.reshape(-1, length // 2)[:, :2].T.astype(np.int64)
                steps = np.diff(revolution * MOST_INDICES + index)
                in_order = 2 * np.count_nonzero(steps == 1) > len(steps)
                if _plausible(index, revolution) and (stated or in_order):
                    return order, columns
        raise self._damaged(SSH, "it is empty, cut short or not a list of collinear records")

    def _chunks(self, name: str, records: range) -> Iterator[tuple[int, Array]]:
        """Pieces of a record file, small enough to stay in the processor's cache."""
        length = 2 + self.columns
        step = max(min(_CHUNK_BYTES // (4 * length), len(records)), 1)
        buffer = np.empty((step, length), f"{self.order}i2")
        with self.files[name].open("rb") as file:
            file.seek(records.start * 2 * length)
            for first in range(records.start, records.stop, step):
                chunk = buffer[: min(step, records.stop - first)]
                if file.readinto(chunk.reshape(-1).view(np.uint8).data) != chunk.nbytes:
                    raise self._damaged(name, "it has been cut short")
                yield first - records.start, chunk

    def words(self, name: str, records: range, columns: range) -> Array:
        """Some cycles of some records of a record file, as int16 shaped (record, cycle)."""
        result = np.empty((len(records), len(columns)), np.int16)

        def read() -> Array:
            for first, chunk in self._chunks(name, records):
                result[first : first + len(chunk)] = chunk[:, 2 + columns.start : 2 + columns.stop]
            return result

        return patiently(self.files[name], read)

    def transpose(self, name: str, records: range, rows: Array, place: Array, out: Array) -> None:
        """Read each word into int16 `out` at (`rows[column]`, `place[record]`); row -1 is nowhere."""
        rows, place = np.concatenate([[-1, -1], rows]), place.astype(np.uint32)

        def read() -> None:
            for first, chunk in self._chunks(name, records):
                swap, places = not chunk.dtype.isnative, place[first : first + len(chunk)]
                transpose_words(chunk.view(np.uint16), swap, rows, places, out.view(np.uint16))

        patiently(self.files[name], read)

    def flag_meaning(self, reading: str) -> FlagMeaning:
        """What the flag words say, for a value of `editing.flagword`.

        The bits of the published databases are not documented. Bit 14 is taken for Poseidon, as
        GSFC has it elsewhere; bit 13 is TOPEX side B only in hpcalt's own.
        """
        word = np.arange(2**16)
        word[MISSING] = 0
        ours = "hpcalt_version" in self.description or "simulated" in self.description
        reason, unknown_bits = np.zeros_like(word), 0
        if reading == "gsfc":
            for name, bit in reversed(_GSFC_REJECTS.items()):
                reason[word & bit != 0] = REASON[name]
        elif reading == "auto" and ours:
            reason = word & REASON_MASK
            reason[reason >= len(REASONS)] = REASON["producer_flag"]
            unknown_bits = 0xFFFF & ~(REASON_MASK | POSEIDON_BIT | SIDE_B_BIT)
        elif reading == "auto":
            unknown_bits = 0xFFFF & ~POSEIDON_BIT
        side_b = (word & SIDE_B_BIT != 0) & (ours and reading != "gsfc")
        altimeter = np.where(side_b, TOPEX_SIDE_B, MAIN_ALTIMETER)
        altimeter[word & POSEIDON_BIT != 0] = POSEIDON
        status = np.where(reason, reason, altimeter << ALTIMETER_SHIFT)
        return FlagMeaning(status.astype(np.uint8), unknown_bits)

    def names(self, records: range) -> tuple[Array, Array]:
        """The revolution and the index of some records."""
        index, revolution = self.words(SSH, records, range(-2, 0)).T.astype(np.int64)
        if not _plausible(index, revolution):
            raise self._damaged(SSH, "it has records with an impossible revolution or index")
        return revolution, index

    def name_of(self, record: int) -> tuple[int, int]:
        """The revolution and the index of one record."""
        revolution, index = self.names(range(record, record + 1))
        return int(revolution[0]), int(index[0])

    def find(self, revolution: int, index: int) -> int | None:
        """A point's record, from 0, in two small reads; None if the database lacks the point."""

        if DIRECTORY not in self.files:
            record = bisect_left(range(self.records), (revolution, index), key=self.name_of)
            return (
                record
                if record < self.records and self.name_of(record) == (revolution, index)
                else None
            )
        revolutions, indices = self._directory_shape()
        if not (1 <= revolution <= revolutions and 1 <= index <= indices):
            return None
        place = (revolution - 1) * indices + index - 1
        number = int(self._values(DIRECTORY, "i4", range(place, place + 1))[0])
        if number and not (
            0 < number <= self.records and self.name_of(number - 1) == (revolution, index)
        ):
            raise self._damaged(DIRECTORY, f"it does not lead to the records of {SSH}")
        return number - 1 if number else None

    def _directory_shape(self) -> tuple[int, int]:
        entries = self.files[DIRECTORY].stat().st_size / 4
        stated = self.description.get("points_per_revolution")
        if type(stated) is int and stated > 0 and entries % stated == 0:
            return int(entries) // stated, stated
        for track in map(reference_track, built_in_tables().tracks.values()):
            if track.revolutions * track.points_per_revolution == entries:
                return track.revolutions, track.points_per_revolution
        raise self._damaged(DIRECTORY, "its size fits no known track")

    def _values(self, name: str, dtype: str, items: range | None, width: int = 1) -> Array:
        """Some items, each of `width` numbers, from a file of numbers; by default all."""
        first, count = (0, -1) if items is None else (items.start, len(items) * width)
        offset = first * width * int(dtype[1])
        return np.fromfile(self.files[name], self.order + dtype, count, offset=offset)

    def positions_deg(self, records: range | None = None) -> tuple[Array, Array] | None:
        """The latitude and longitude of some or all records, if the database has them."""
        if POSITIONS not in self.files:
            return None
        degrees = self._values(POSITIONS, "i4", records, 2).reshape(-1, 2) * 1e-6
        if np.abs(degrees[:, 0]).max() > 90 or np.abs(degrees[:, 1]).max() > 360:
            raise self._damaged(POSITIONS, "it holds impossible positions")
        return degrees[:, 0], degrees[:, 1] % 360

    def surface_m(self, records: range | None = None) -> Array | None:
        """The mean sea surface at some or all records, if the database has it."""
        if SURFACE not in self.files:
            return None
        centimetres = self._values(SURFACE, "i2", records)
        return np.where(centimetres == MISSING, np.nan, centimetres / 100)

    def times_s(self) -> Array | None:
        """The time at index 1, shaped (revolution, cycle) with NaN where unknown, if there is any."""
        if TIMES not in self.files:
            return None
        size = self.files[TIMES].stat().st_size
        if not 0 < size <= 8 * self.columns * MOST_REVOLUTIONS or size % (8 * self.columns):
            raise self._damaged(TIMES, f"it does not hold {self.columns} times per revolution")
        days = np.fromfile(self.files[TIMES], f"{self.order}f8").reshape(-1, self.columns)
        if np.any((days < 40587) | (days > 88069)) or np.isnan(days).all():
            raise self._damaged(TIMES, "its times are not Modified Julian Dates of 1970-2100")
        return (days - EPOCH_MJD) * DAY_S


def is_database(path: Path) -> bool:
    """Whether a path names an ssh.dat, or a folder that holds one."""
    names = os.listdir(path) if path.is_dir() else [path.name] * path.is_file()  # noqa: PTH208
    return SSH in map(str.lower, names)


def _plausible(index: Array, revolution: Array) -> bool:
    indices = np.all((index >= 1) & (index <= MOST_INDICES))
    return bool(indices and np.all((revolution >= 1) & (revolution <= MOST_REVOLUTIONS)))
