"""A finished run as the input of another job."""

import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcalt.errors import InputError, StoppedError
from hpcalt.formats.netcdf_output import attribute
from hpcalt.formats.results.alongtrack_file import NAME, AlongTrackFile
from hpcalt.geometry.locate import LONGEST_DELAY_S, Timetable
from hpcalt.geometry.track import Track
from hpcalt.parallel.stopping import stop_requested
from hpcalt.records import Array
from hpcalt.science.crossovers import offsets, orbit_error
from hpcalt.store.digests import digest, file_stamp
from hpcalt.store.folder import is_unfinished
from hpcalt.store.names import RESULTS, SUMMARY, WORK
from hpcalt.store.run_record import read_summary
from hpcalt.tables.missions import built_in_tables

T = TypeVar("T")
MERGED = "merged"
OTHER_TRACK = "alongtrack-{}.nc"  # in a merged run, the table of a mission on another track


@dataclass(frozen=True)
class Profile:
    """Fixed points in the order flown, and their heights above the mean sea surface by cycle."""

    track: Track
    slot: Array
    latitude_deg: Array
    longitude_deg: Array
    surface_m: Array  # NaN where the input had none
    pass_time_s: Array  # (cycle, pass)
    heights_m: Callable[[int], Array]  # of a row of `pass_time_s`


def finished_folder(path: Path) -> Path:
    """The folder of a run, given it or a file in it. Refuses one whose last job has not finished."""
    folder = path.parent if path.is_file() else path
    if is_unfinished(folder):
        raise InputError(
            f"{folder}: the last job here has not finished, so its files may not belong "
            "together; wait for it, or run it again"
        )
    return folder


class Run(AlongTrackFile):
    """The table of a run whose last job has finished. Close it, or use it with `closing`."""

    def __init__(self, path: Path, finished: bool = True) -> None:
        self.folder = finished_folder(path) if finished else path.parent if path.is_file() else path
        super().__init__(path)

    @cached_property
    def slot(self) -> Array:
        return self.track.slot_of(self["revolution"][:], self["index"][:])

    @cached_property
    def mean_m(self) -> Array:
        return self["mean"][:]

    @cached_property
    def surface_m(self) -> Array:
        return self["mean_sea_surface"][:]

    @property
    def has_surface(self) -> bool:
        """Whether its input had a mean sea surface, without which full heights are unknown."""
        return bool(np.isfinite(self.surface_m).any())

    @cached_property
    def settings(self) -> dict[str, Any]:
        return tomllib.loads(self.attribute("settings"))

    def setting(self, section: str, key: str, default: Any) -> Any:
        """One of the settings that the table was made with."""
        return self.settings.get(section, {}).get(key, default)

    @cached_property
    def member_names(self) -> list[str]:
        """The runs that a merged table was made of, or else its one mission."""
        merged = "mission" in self
        return attribute(self["mission"], "flag_meanings").split() if merged else [self.mission]

    @cached_property
    def member_of_row(self) -> Array:
        """Which of those each cycle is from."""
        return self["mission"][:] if "mission" in self else np.zeros(len(self.cycles), np.int8)

    @property
    def input_digest(self) -> str:
        """Stands for the run's input and settings, wherever it is kept."""
        return digest(*map(self.attribute, ("input_digest", "settings", "hpcalt_version")))

    @property
    def stamp(self) -> str:
        """Changes whenever the table is written again."""
        return digest(self.input_digest, file_stamp(self.path))

    def heights_m(self, rows: int | slice, points: slice = slice(None)) -> Array:
        """Heights above the mean sea surface: the anomalies with their time mean put back."""
        return self["sla"][rows, points] + self.mean_m[points]

    @cached_property
    def _waves(self) -> Array:
        angle_rad = 2 * np.pi * self.track.slot_phase_s(self.slot) / self.track.period_s
        return orbit_error.basis(angle_rad).astype(np.float32)

    def orbit_error_m(self, row: int, points: Any = slice(None)) -> Array:
        """What the adjustment removed from one cycle."""
        coefficients_m = self["orbit_error_coefficients"][row]
        passes = self.slot[points] // self.track.columns
        return orbit_error.evaluate(coefficients_m[passes], self._waves[:, points])

    def unseen_orbit_variance_m2(self, passes: Array) -> float:
        """What the orbit error left in some (cycle, pass) cells may add to dx, dy and dz."""
        cos_1_m = self["orbit_error_coefficients"][..., 1][passes]
        return offsets.unseen_orbit_variance_m2(self.pass_time_s[passes], cos_1_m)

    def profile(self) -> Profile:
        position = self["latitude"][:], self["longitude"][:]
        return Profile(
            self.track, self.slot, *position, self.surface_m, self.pass_time_s, self.heights_m
        )

    @cached_property
    def node_time_s(self) -> Array:
        """When each cycle crosses the equator on pass 1, judged from all its passes."""
        return np.nanmedian(self.pass_time_s - self.track.equator_phase_s, axis=1)

    def near(self, other: "Run", lag_s: float = 0.0) -> Array:
        """Which (cycle, pass) cells were flown during a cycle of `other`, or within a lag of one."""
        ends_s = np.nanmin(other.pass_time_s), np.nanmax(other.pass_time_s)
        start_s = other.node_time_s - other.track.period_s / 4
        starts_s, stops_s = (np.clip(start_s + s, *ends_s) for s in (0, other.track.repeat_s))
        latest = np.searchsorted(starts_s - lag_s, self.pass_time_s, side="right") - 1
        return (latest >= 0) & (self.pass_time_s <= stops_s[latest] + lag_s)

    def mean_over_m(self, passes: Array) -> tuple[Array, Array]:
        """Each point's mean height above the surface in some (cycle, pass) cells, and its count."""
        total_m, count = np.zeros(self.points), np.zeros(self.points, np.int32)
        own_pass = self.slot // self.track.columns
        for row in stoppable(np.flatnonzero(passes.any(axis=1)).tolist()):
            heights_m = self.heights_m(row)
            known = passes[row, own_pass] & np.isfinite(heights_m)
            total_m += np.where(known, heights_m, 0)
            count += known
        return total_m / np.where(count > 0, count, np.nan), count

    @cached_property
    def merged_cycles(self) -> Array | None:
        """The cycles by T/P's count; None unless the run flies T/P's track to T/P's timetable.

        They come from the times, since Jason-3's own numbers jump when it returns to the track.
        """
        tables = built_in_tables()
        phases = tables.missions[MERGED].phases
        if self.track.orbit != tables.tracks[phases[0].track]:
            return None
        since_s = self.node_time_s - Timetable(self.track, phases).node_time_s(0)
        cycles = np.rint(since_s / self.track.repeat_s)
        on_time = np.abs(since_s - cycles * self.track.repeat_s).max() <= LONGEST_DELAY_S
        return cycles.astype(np.int64) if on_time else None


def table_paths(folder: Path) -> list[Path]:
    """A run's main table, and those of the missions that a merge keeps on other tracks."""
    members = read_summary(folder).get("merge", ()) if (folder / SUMMARY).exists() else ()
    return [folder / name for name in dict.fromkeys([NAME, *(m["table"] for m in members)])]


@contextmanager
def opened(paths: Iterable[Path]) -> Iterator[list[Run]]:
    """Several runs, each named only once."""
    with ExitStack() as stack:
        runs = [stack.enter_context(closing(Run(path))) for path in paths]
        for k, run in enumerate(runs):
            if any(run.path.samefile(other.path) for other in runs[:k]):
                raise InputError(f"{run.folder}: this run is named twice; name it once")
        yield runs


def mission_names(runs: Iterable[Run]) -> list[str]:
    """Each run's mission, with a number from its second run on: topex, jason1, topex_2."""
    seen: Counter[str] = Counter()
    names = []
    for run in runs:
        seen[run.mission] += 1
        names.append(run.mission + f"_{seen[run.mission]}" * (seen[run.mission] > 1))
    return names


def check_not_a_result(path: Path) -> None:
    """Refuse to write a file in the place of a folder, or of one of a run's results."""
    taken = path.name in RESULTS or path.match(OTHER_TRACK.format("*"))
    daily = path.name == "maps.nc" and (path.parent / WORK).is_dir() and path.exists()
    if path.is_dir() or daily or (taken and (path.parent / NAME).exists()):
        what = "a folder" if path.is_dir() else "one of the results of a run"
        raise InputError(f"{path}: this is {what}; choose another file with -o")


def stoppable(items: Iterable[T]) -> Iterator[T]:
    """Yield the items of work that one rank does alone, until a stop signal comes."""
    for item in items:
        if stop_requested():
            raise StoppedError("stopped on a signal; run the same command again")
        yield item
