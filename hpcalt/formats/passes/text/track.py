"""One satellite's rows of a text table, and the records that they make."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.motion import check_motion
from hpcalt.formats.source import ReadOptions, check_count, tidy_positions
from hpcalt.records import (
    ABSOLUTE_TOPOGRAPHY,
    MAIN_ALTIMETER,
    POSEIDON,
    TERMS,
    Array,
    Header,
    Records,
)
from hpcalt.science.alongtrack import satellites

PLACES = ("time", "latitude", "longitude")


@dataclass(frozen=True)
class TextTrack:
    """`columns` holds PLACES, `anomaly` and any terms in metres, and `cycle` and `pass_number`."""

    header: Header
    columns: dict[str, Array] = field(repr=False)

    def take(self, which: Array) -> "TextTrack":
        return TextTrack(self.header, {name: v[which] for name, v in self.columns.items()})

    def placed(self) -> tuple[Array, list[Array]]:
        """Which rows have a time and a position, and those."""
        known = np.isfinite(sum(self.columns[name] for name in PLACES))
        return known, [self.columns[name][known] for name in PLACES]


def as_topography(header: Header) -> Header:
    """The header of heights that are absolute dynamic topography."""
    warnings = header.warnings | {"topography": ABSOLUTE_TOPOGRAPHY}
    return replace(header, absolute=True, warnings=warnings)


def joined(path: Path, parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The columns of stretches of a table, end to end."""
    check_count(path, sum(len(part["time"]) for part in parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def checked(path: Path, track: TextTrack) -> TextTrack:
    """With tidy positions. A table has no metadata to trust, so its rows must move like a satellite."""
    if np.count_nonzero(np.abs(track.columns["latitude"]) > 90) > len(track.columns["time"]) / 2:
        raise UnreadableFileError(
            path, "its latitudes are beyond 90°; check input.columns, and give positions in degrees"
        )
    places = tidy_positions(path, *(track.columns[name] for name in PLACES))
    track = TextTrack(track.header, track.columns | dict(zip(PLACES, places, strict=True)))
    known, places_known = track.placed()
    warnings = track.header.warnings | check_motion(path, places_known)
    track.columns["time"][known] = satellites.spread_within_seconds(*places_known)
    return replace(track, header=replace(track.header, warnings=warnings))


def records_of(path: Path, track: TextTrack, options: ReadOptions) -> Records:
    """The terms that the table holds are put back, so that they can be changed like any others."""
    fields = {name: values.copy() for name, values in track.columns.items()}
    for term in (*sorted(options.skip.intersection(TERMS)), *options.variables):
        if term in options.variables or (term not in fields and term != "instrument_bias"):
            raise UnreadableFileError(
                path,
                f"its heights are already corrected, and their {term} cannot be changed; take that "
                "term out of corrections.off, corrections.replace and corrections.tide",
            )
    fields["height"] = fields.pop("anomaly")
    for term in [term for term in TERMS if term in fields]:
        if term in options.skip:
            fields["height"] += fields.pop(term)  # where the old value is lost, so is the height
        else:
            fields[term] = np.nan_to_num(fields[term])
            fields["height"] += fields[term]
    code = POSEIDON if track.header.mission.upper() == "POSEIDON" else MAIN_ALTIMETER
    fields["altimeter"] = np.full(len(fields["height"]), code, np.uint8)
    header = replace(
        track.header,
        recipe={k: v for k, v in track.header.recipe.items() if k not in options.skip},
        unapplied={"orbit": "a table has no orbit to choose"} if options.orbit else {},
        warnings=dict(track.header.warnings),
    )
    time_s, latitude_deg, longitude_deg = (fields.pop(name) for name in PLACES)
    return Records(header, time_s, latitude_deg, longitude_deg, fields)
