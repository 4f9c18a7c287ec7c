"""The tide gauges that a config names, each with a node of the 1° maps whose heights lie near it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from hpcalt.config.sections.report import Report, TideGauge
from hpcalt.errors import InputError
from hpcalt.formats.ancillary import psmsl
from hpcalt.formats.packing import MISSING
from hpcalt.geometry.sphere import distance_km, unit_vectors
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.run_results import Finished
from hpcalt.science.analysis.sea_level import months_of
from hpcalt.science.gridding.products import GAUSSIAN
from hpcalt.store.map_support import MapSupport

_MOST_NODES_TRIED = 12


@dataclass(frozen=True)
class Match:
    node: int  # row * columns + column, in the run's cube
    node_km: float  # from the gauge
    heights_km: float  # from the gauge to the nearest heights behind that node


@dataclass(frozen=True)
class Gauge:
    station: psmsl.Station
    metric: bool  # its record is not tied to one datum
    match: Match
    months: Array  # since year 0; those of the run
    level_m: Array


@dataclass
class Gauges:
    matched: list[Gauge] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)  # a name, and why
    failures: list[Failure] = field(default_factory=list)  # of records that cannot be read


def gauge_files(settings: Report) -> list[Path]:
    """All that `find_gauges` reads. A zip file stands for its members."""
    records = [p for entry in settings.tide_gauges for p in psmsl.find_records(entry.path)]
    records = [record for record in records if isinstance(record, Path)]
    lists = {path for path in map(psmsl.station_list, records) if path}
    return [*(entry.path for entry in settings.tide_gauges), *records, *sorted(lists)]


def find_gauges(run: Finished) -> Gauges:
    """Read the records of the gauges that are near enough. One bad record costs only itself."""
    found, nodes = Gauges(), _Nodes(run)
    for entry in run.settings.report.tide_gauges:
        for record, station in _stations(entry):
            if station is None:
                found.left_out.append((record.name, f"{psmsl.STATION_LIST} does not list it"))
            elif station.flagged and record != entry.path:
                why = f"PSMSL flags the station; read its documentation, and name {record.name} to use it"
                found.left_out.append((station.name, why))
            else:
                gauge = attempt(partial(_gauge, nodes, record, station))
                if isinstance(gauge, Failure):
                    found.failures.append(gauge)
                elif isinstance(gauge, str):
                    found.left_out.append((station.name, gauge))
                else:
                    found.matched.append(gauge)
    return found


def _gauge(nodes: "_Nodes", record: Path, station: psmsl.Station) -> Gauge | str:
    """The gauge, or why it is left out."""
    match = nodes.match(station)
    if isinstance(match, str):
        return match
    months, level_m = psmsl.read_monthly(record)
    if not len(months):
        return "its record is empty"
    kept = np.isin(months, nodes.months)
    return Gauge(station, record.suffix == psmsl.METRIC, match, months[kept], level_m[kept])


class _Nodes:
    """Those of the 1° maps that have values. A node can lie 200 km and more from its heights."""

    def __init__(self, run: Finished) -> None:
        self._run, self._cube = run, run.cube(GAUSSIAN)
        self._radius_km = run.settings.report.gauge_radius_km
        mapped = (run.sample_mm != MISSING).any(axis=0)
        self._index = np.flatnonzero(mapped)
        rows, columns = np.nonzero(mapped)
        self._position_deg = self._cube.latitude_deg[rows], self._cube.longitude_deg[columns]
        self._vectors = unit_vectors(*self._position_deg)
        self.months = np.unique(months_of(self._cube.centre_days, GAUSSIAN.period_days))

    @cached_property
    def _support(self) -> MapSupport:
        return MapSupport(self._run.folder)

    def match(self, station: psmsl.Station) -> Match | str:
        """The nearest node whose heights are within the radius too, or why there is none."""
        place = unit_vectors(station.latitude_deg, station.longitude_deg)
        near = np.flatnonzero(self._vectors @ place > np.cos(np.radians(self._radius_km / 110)))
        node_km = distance_km(self._vectors[near], place)
        missed_km = []
        for k in np.argsort(node_km, kind="stable")[:_MOST_NODES_TRIED]:
            if node_km[k] > self._radius_km:
                break
            latitude_deg, longitude_deg = (axis[near[k]] for axis in self._position_deg)
            heights_km = self._support.distance_km(
                latitude_deg, longitude_deg, station.latitude_deg, station.longitude_deg
            )
            if heights_km <= self._radius_km:
                return Match(int(self._index[near[k]]), float(node_km[k]), heights_km)
            missed_km += [heights_km] if np.isfinite(heights_km) else []
        if missed_km:
            return f"the heights behind the nearest map nodes are {min(missed_km):.0f} km away"
        return f"no map node with data lies within {self._radius_km:g} km"


def _stations(entry: TideGauge) -> Iterator[tuple[Path, psmsl.Station | None]]:
    """Each record with its station; None for one of many that their list lacks."""
    records = psmsl.find_records(entry.path)
    if len(records) > 1 and (entry.latitude_deg, entry.longitude_deg, entry.name) != (None,) * 3:
        raise InputError(
            f"{entry.path}: one position or name cannot serve {len(records)} gauges; give each "
            f"its own entry in report.tide_gauges, or list them in {psmsl.STATION_LIST}"
        )
    lists: dict[str, dict[str, psmsl.Station]] = {}
    for record in records:
        if (folder := str(record.parent)) not in lists:
            listing = psmsl.station_list(record)
            lists[folder] = psmsl.read_stations(listing) if listing else {}
        listed = lists[folder].get(record.stem)
        unlisted = not listed and lists[folder] and len(records) > 1
        yield record, None if unlisted else _station(entry, record, listed)


def _station(entry: TideGauge, record: Path, listed: psmsl.Station | None) -> psmsl.Station:
    name = entry.name or (listed.name if listed else record.name)
    flagged = bool(listed and listed.flagged)
    if entry.latitude_deg is not None and entry.longitude_deg is not None:
        return psmsl.Station(name, entry.latitude_deg, entry.longitude_deg, flagged)
    if not listed:
        raise InputError(
            f"{record}: its position is unknown; put PSMSL's {psmsl.STATION_LIST} beside it, or "
            "give `latitude_deg` and `longitude_deg` in report.tide_gauges"
        )
    return psmsl.Station(name, listed.latitude_deg, listed.longitude_deg, flagged)
