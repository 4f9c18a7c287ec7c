"""Adjust the stored data sets, a band of latitude at a time.

The ranks find the crossovers of their bands. Rank 0 fits each data set to its crossovers alone, and
the ranks then apply that fit to their bands. So no rank holds all heights.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.parallel.partition import balanced_ranges
from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.science.mss import legs
from hpcalt.science.mss.adjust import Correction, adjust
from hpcalt.science.mss.noise import MeasuredNoise, Noise, all_white, measure_noise
from hpcalt.science.mss.observations import OBSERVATION, Integers, Observations
from hpcalt.workflows.mss.options import Options
from hpcalt.workflows.mss.parts import COLUMNS, ROWS, StoredSets
from hpcalt.workflows.mss.work_files import WorkFolder, as_bytes, save_band

#: A data set keeps at most so many crossovers with itself, and as many with the reference.
MOST_CROSSOVERS = 1_000_000
_RESIDENT_MB = 250  # Python and its libraries
_BYTES_PER_HEIGHT, _BYTES_PER_CROSSOVER = 600, 700  # with all that is worked out from them
_LEAST_SHARE_MAPPED = 0.5


@dataclass(frozen=True)
class Fit:
    """All that turns the rows of one data set into observations."""

    number: int
    first_pass: int  # of all data sets
    correction: Correction
    noise: Noise | MeasuredNoise
    along_track_error: bool

    def observations(self, placed: Observations) -> Observations:
        table = self.noise.apply(placed)[list(OBSERVATION.names or ())].astype(OBSERVATION)
        table["height_m"] = self.correction.adjusted_m(placed)
        table["data_set"] = self.number
        table["pass_id"] += self.first_pass
        return table if self.along_track_error else all_white(table)


def plan_bands(row_counts: Integers, ranks: int, memory_mb: int) -> list[range]:
    """Bands of 1° rows for all ranks, and more if one with its halo would not fit the memory."""
    for count in range(min(ranks, ROWS), ROWS + 1):
        bands = [b for b in balanced_ranges(row_counts, count) if row_counts[b].any()]
        needed_mb = _needed_mb(
            max(row_counts[_with_halo(b)].sum() for b in bands) * _BYTES_PER_HEIGHT
        )
        if needed_mb <= memory_mb:
            return bands
    raise _too_little("the densest latitudes need", needed_mb, memory_mb)


def adjust_and_store(
    team: Team,
    work: WorkFolder,
    sets: StoredSets,
    censuses: Mapping[str, legs.Census],
    options: Options,
    memory_mb: int,
) -> tuple[list[range], list[dict[str, Any]]]:
    """Collective. Returns the bands that it stored, and the crossover table with each set's noise."""
    bands = team.on_root(lambda: plan_bands(sets.row_counts, team.size, memory_mb))
    for k in _own(team, "finding crossovers", len(bands)):
        work.save("crossovers", k, _crossovers(work, sets, bands[k]))
    team.share(None)
    fits, table = team.on_root(
        lambda: _fit_all(team, work, len(bands), censuses, options, memory_mb)
    )
    for k in _own(team, "adjusting the heights", len(bands)):
        placed = [sets.read(work, name, bands[k]) for name in fits]
        adjusted = [fit.observations(rows) for fit, rows in zip(fits.values(), placed, strict=True)]
        save_band(work, k, np.concatenate(adjusted), np.concatenate([p["serial"] for p in placed]))
    team.share(None)
    return bands, table


def _own(team: Team, label: str, count: int) -> Iterator[int]:
    for first in steps(team, label, range(0, count, team.size)):
        if first + team.rank < count:
            yield first + team.rank


def _with_halo(band: range) -> range:
    return range(max(band.start - 1, 0), min(band.stop + 1, ROWS))


def _needed_mb(held_bytes: float) -> float:
    return _RESIDENT_MB + held_bytes / 2**20


def _too_little(what_needs: str, needed_mb: float, memory_mb: int) -> InputError:
    return InputError(
        f"{what_needs} about {needed_mb:.0f} MB on a rank, but --memory-mb is {memory_mb}; raise it, "
        "or choose a smaller --region"
    )


def _crossovers(work: WorkFolder, sets: StoredSets, band: range) -> dict[str, Observations]:
    """Those of each data set that lie in a band: with itself, and with the reference."""
    most_per_cell, arrays = max(MOST_CROSSOVERS // len(sets.cells), 1), {}
    for number, name in enumerate(sets.parts):
        placed = sets.read(work, name, _with_halo(band))
        found = {"own": legs.cross(placed, max_lag_days=sets.max_lag_days[name])}
        if number == 0:
            reference = placed
        else:
            found["dual"] = legs.cross(placed, reference)
        for kind, crossovers in found.items():
            inside = np.isin(legs.cell_of(crossovers) // COLUMNS, band)
            arrays[f"{kind} {name}"] = as_bytes(legs.thinned(crossovers[inside], most_per_cell))
    return arrays


def _fit_all(
    team: Team,
    work: WorkFolder,
    bands: int,
    censuses: Mapping[str, legs.Census],
    options: Options,
    memory_mb: int,
) -> tuple[dict[str, Fit], list[dict[str, Any]]]:
    files = [work.open("crossovers", k) for k in range(bands)]

    def read(key: str) -> legs.Crossovers:
        stored = np.concatenate([file.read(key) for file in files])
        return legs.in_order(stored.reshape(-1).view(legs.CROSSOVER))

    reference, fits, table, first_pass = next(iter(censuses)), dict[str, Fit](), [], 0
    for name, census in censuses.items():
        own, dual = read(f"own {name}"), read(f"dual {name}") if fits else None
        needed_mb = _needed_mb(
            (len(own) + (0 if dual is None else len(dual))) * _BYTES_PER_CROSSOVER
        )
        if needed_mb > memory_mb:
            raise _too_little(f"the crossovers of {name} need", needed_mb, memory_mb)
        adjusted = adjust(census, own, dual, reference, fit_passes=options.adjust)
        del own, dual
        noise: Noise | MeasuredNoise
        if name in options.noise_cm:
            noise = Noise(*(part / 100 for part in options.noise_cm[name]))
        else:
            noise = measure_noise(adjusted, fits[reference].noise if fits else None, options.scales)
        share = adjusted.row.variability_removed_share
        if fits and options.remove_variability and share < _LEAST_SHARE_MAPPED:
            team.warn(
                f"the maps of {reference} cover {share:.0%} of {name} in place and time; "
                "the rest keeps its ocean variability, as noise"
            )
        fits[name] = Fit(
            len(fits), first_pass, adjusted.correction, noise, options.along_track_error
        )
        first_pass += len(census.pass_length_km)
        sizes = Noise.of(fits[name].observations(census.sample))._asdict()
        sizes_cm = {f"{part.removesuffix('_m')}_cm": 100 * size_m for part, size_m in sizes.items()}
        table.append(asdict(adjusted.row) | sizes_cm)
    return fits, table
