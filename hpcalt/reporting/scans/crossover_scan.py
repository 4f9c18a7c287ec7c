"""Go through crossovers.nc, and add up all that the report says of crossovers."""

from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from hpcalt.formats.results.crossover_files import CROSSOVERS
from hpcalt.geometry.region import Region
from hpcalt.geometry.timescale import to_seconds
from hpcalt.parallel.team import Team
from hpcalt.records import ALTERNATIVES, POSEIDON, TERMS, Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.ordered_sums import scan
from hpcalt.science.analysis import crossover_fits as fits
from hpcalt.science.analysis.boxes import Boxes, sums_by
from hpcalt.science.analysis.uncertainty import BLOCKS, sums_by_blocks

BOXES = Boxes(4, 4)
DIFFERENCES = ("difference", "difference_adjusted", "difference_left_out")
REGIONS = {
    "North of 20°N": (0, 360, 20, 90),
    "Tropics, 20°S to 20°N": (0, 360, -20, 20),
    "South of 20°S": (0, 360, -90, -20),
    "Gulf Stream": (280, 320, 30, 48),
    "Kuroshio": (135, 175, 28, 44),
    "Agulhas": (10, 50, -46, -32),
    "Southeast Pacific (quiet)": (230, 280, -35, -10),
    "Southern Ocean": (0, 360, -65, -45),
}
# Both follow the air pressure, in opposite senses, so neither can be judged alone.
PRESSURE = ("dry_troposphere", "inverse_barometer")
CORRECTIONS = tuple(t for t in TERMS if t not in ("instrument_bias", "mean_sea_surface"))
_ROWS_IN_PIECE = 2**16
_WIDEST_BIAS_M = 0.6


@dataclass(frozen=True)
class Piece:
    """Some rows of crossovers.nc."""

    file: Any
    rows: slice
    kept: Array | slice

    def __getitem__(self, name: str) -> Array:
        return self.file[name][self.rows][self.kept]

    def has(self, quantity: str) -> bool:
        return f"{quantity}_ascending" in self.file

    def legs(self, quantity: str) -> tuple[Array, Array]:
        return self[f"{quantity}_ascending"], self[f"{quantity}_descending"]

    def change(self, quantity: str) -> Array:
        """Ascending minus descending."""
        return np.subtract(*self.legs(quantity), dtype=np.float64)

    def where(self, kept: Array) -> "Piece":
        return Piece(self.file, self.rows, np.flatnonzero(kept))

    def blocks(self, span_s: tuple[float, float]) -> tuple[Array, Array]:
        """Which of the equal parts of a record each leg falls in."""
        scale = BLOCKS / max(span_s[1] - span_s[0], 1)
        up, down = (
            ((t - span_s[0]) * scale).astype(int).clip(0, BLOCKS - 1) for t in self.legs("time")
        )
        return up, down


@dataclass(frozen=True)
class BiasSums:
    """Of Poseidon minus the main altimeter, before the edit about zero."""

    histogram: Array  # see `fits.bias_histogram`
    blocks_m: Array  # for `two_way_mean`


@dataclass(frozen=True)
class AltimeterSums:
    """Of one altimeter's unadjusted crossovers with itself. None where the input lacks a quantity."""

    time_tag: Array | None  # for `fits.regress`
    sea_state: Array | None
    variance_changes_m2: dict[str, Array]  # by correction or alternative, for `variance_change`


@dataclass(frozen=True)
class CrossoverSums:
    """The last axis of `by_*` holds the count, the sum (m), and the squares of DIFFERENCES (m²)."""

    deep: int
    used: int
    by_cycle_and_pair: Array
    by_box: Array
    by_region: Array
    blocks_m: (
        Array  # for `two_way_mean`: the count, the difference, and the square left out less its own
    )
    bias: BiasSums | None
    by_altimeter: dict[int, AltimeterSums]  # 0 is the main altimeter, and 1 Poseidon


def swapped_term(alternative: str) -> str:
    """What one of ALTERNATIVES stands in for: a term, the orbit or the range."""
    return alternative.removesuffix("_alternative").removesuffix("_second")


def regions(run: Finished) -> dict[str, Region]:
    return {name: Region.of(box) for name, box in (REGIONS | run.settings.report.regions).items()}


def scan_crossovers(team: Team, run: Finished) -> CrossoverSums | Failure | None:
    """Collective. None if the run has no crossovers."""
    count = team.on_root(lambda: attempt(lambda: len(run.file(CROSSOVERS)["used"])))
    if isinstance(count, Failure):
        return count
    first_s, last_s = (to_seconds(datetime.fromisoformat(t)) for t in run.summary["time_coverage"])
    work = partial(_of_rows, run, (first_s, last_s))
    return scan(team, "crossover statistics", range(0, count, _ROWS_IN_PIECE), work)


def _of_rows(run: Finished, span_s: tuple[float, float], first: int) -> CrossoverSums:
    piece = Piece(run.file(CROSSOVERS), slice(first, first + _ROWS_IN_PIECE), slice(None))
    up, down = (altimeter == POSEIDON for altimeter in piece.legs("altimeter"))
    pair, used = up.astype(np.int64) + down, piece["used"] != 0
    deep = piece["depth"] >= run.settings.crossovers.min_depth_m
    mixed, limit_m = deep & (pair == 1), run.settings.crossovers.max_abs_difference_m
    kept = piece.where(used)
    before_m, left_out_m = (kept[name].astype(np.float64) for name in DIFFERENCES[::2])
    return CrossoverSums(
        int(deep.sum()),
        int(used.sum()),
        *_statistics(run, kept, pair[used]),
        sums_by_blocks(*kept.blocks(span_s), before_m, left_out_m**2 - before_m**2),
        _bias(piece.where(mixed), np.where(up[mixed], 1.0, -1.0), span_s) if mixed.any() else None,
        {
            altimeter: _of_altimeter(piece.where(own), span_s, limit_m)
            for altimeter, own in enumerate((used & (pair == 0), used & (pair == 2)))
            if own.any()
        },
    )


def _statistics(run: Finished, piece: Piece, pair: Array) -> tuple[Array, Array, Array]:
    """By cycle and pair, by box, and by region."""
    differences = [piece[name].astype(np.float64) for name in DIFFERENCES]
    columns = np.array([differences[0], *np.square(differences)])
    latitude, longitude = piece["latitude"], piece["longitude"]
    cycles = run.table.cycles
    row = np.searchsorted(cycles, piece["cycle_ascending"])
    within = (region.holds(latitude, longitude) for region in regions(run).values())
    return (
        sums_by(row * 3 + pair, 3 * len(cycles), *columns).reshape(len(cycles), 3, -1),
        sums_by(BOXES.index(latitude, longitude), BOXES.size, *columns),
        np.array([[own.sum(), *columns[:, own].sum(axis=1)] for own in within]),
    )


def _bias(piece: Piece, sign: Array, span_s: tuple[float, float]) -> BiasSums:
    difference_m = sign * piece["difference"]
    near = np.abs(difference_m) < _WIDEST_BIAS_M
    up, down = piece.blocks(span_s)
    blocks_m = sums_by_blocks(up[near], down[near], difference_m[near])
    return BiasSums(fits.bias_histogram(difference_m), blocks_m)


def _of_altimeter(piece: Piece, span_s: tuple[float, float], limit_m: float) -> AltimeterSums:
    """The differences are unadjusted, since the adjustment absorbs a time-tag bias."""
    blocks, difference_m = piece.blocks(span_s), piece["difference"].astype(np.float64)
    time_tag = sea_state = None
    if piece.has("altitude_rate"):
        time_tag = fits.time_tag_sums(blocks[0], piece.change("altitude_rate"), difference_m)
    if piece.has("wave_height") and piece.has("wind_speed"):
        applied_m = piece.change("sea_state_bias") if piece.has("sea_state_bias") else 0 * blocks[0]
        seas = piece.legs("wave_height"), piece.legs("wind_speed")
        sea_state = fits.sea_state_sums(blocks[0], *seas, difference_m, applied_m)
    changes_m2 = {
        name: fits.variance_change_sums(*blocks, difference_m, other_m)
        for name, other_m in _other_differences_m(piece, difference_m, limit_m).items()
    }
    return AltimeterSums(time_tag, sea_state, changes_m2)


def _other_differences_m(piece: Piece, difference_m: Array, limit_m: float) -> dict[str, Array]:
    """The differences with each correction left out, and with each alternative swapped in."""
    changes = {name: piece.change(name) for name in CORRECTIONS if piece.has(name)}
    if all(name in changes for name in PRESSURE):
        changes["pressure"] = changes[PRESSURE[0]] + changes[PRESSURE[1]]
    others = {name: difference_m + change_m for name, change_m in changes.items()}
    for name in filter(piece.has, ALTERNATIVES):
        without_m = others.get(swapped_term(name), difference_m)
        swapped_m = without_m + piece.change(name) * (1 if name == "orbit_alternative" else -1)
        # The applied choice has passed this edit, so a fair rival must pass it too.
        others[name] = np.where(np.abs(swapped_m) <= limit_m, swapped_m, np.nan)
    return others
