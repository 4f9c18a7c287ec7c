"""The tide gauges that a config names, each with the nearest node of the 1° maps."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from hpcalt.config.report import Report, TideGauge
from hpcalt.errors import InputError
from hpcalt.formats.ancillary import psmsl
from hpcalt.geometry.sphere import distance_km, unit_vectors
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.science.gridding.products import GAUSSIAN


@dataclass(frozen=True)
class Gauge:
    station: psmsl.Station
    months: Array  # since year 0
    level_m: Array
    node: int  # row * columns + column; −1 if none is near enough
    distance_km: float


def gauge_files(settings: Report) -> list[Path]:
    """All that `find_gauges` reads."""
    records = [p for entry in settings.tide_gauges for p in psmsl.find_records(entry.path)]
    return records + sorted({path for path in map(psmsl.station_list, records) if path})


def find_gauges(run: Finished) -> list[Gauge]:
    """Read the records."""
    settings, gauges = run.settings.report, []
    if not settings.tide_gauges:
        return []
    rows, columns = np.nonzero(run.mapped)
    nodes = unit_vectors(GAUSSIAN.latitude_deg[rows], GAUSSIAN.longitude_deg[columns])
    stations = cache(psmsl.read_stations)
    for entry in settings.tide_gauges:
        records = psmsl.find_records(entry.path)
        if (
            len(records) > 1
            and (entry.latitude_deg, entry.longitude_deg, entry.name) != (None,) * 3
        ):
            raise InputError(
                f"{entry.path}: one position or name cannot serve {len(records)} gauges; give each "
                f"its own entry in report.tide_gauges, or list them in {psmsl.STATION_LIST}"
            )
        for record in records:
            series, listing = psmsl.read_monthly(record), psmsl.station_list(record)
            listed = stations(listing).get(record.stem) if listing else None
            station = _station(entry, record, listed)
            place, node, away_km = (
                unit_vectors(station.latitude_deg, station.longitude_deg),
                -1,
                np.nan,
            )
            if len(nodes):
                k = np.argmax(nodes @ place)
                away_km = float(distance_km(nodes[k], place))
                if away_km <= settings.gauge_radius_km:
                    node = int(rows[k] * run.mapped.shape[1] + columns[k])
            gauges.append(Gauge(station, *series, node, away_km))
    return gauges


def _station(entry: TideGauge, record: Path, listed: psmsl.Station | None) -> psmsl.Station:
    name = entry.name or (listed.name if listed else record.name)
    if entry.latitude_deg is not None and entry.longitude_deg is not None:
        return psmsl.Station(name, entry.latitude_deg, entry.longitude_deg)
    if not listed:
        raise InputError(
            f"{record}: its position is unknown; put PSMSL's {psmsl.STATION_LIST} beside it, or "
            "give `latitude_deg` and `longitude_deg` in report.tide_gauges"
        )
    return psmsl.Station(name, listed.latitude_deg, listed.longitude_deg)
