"""The report of `hpcalt map`: a player, the error, eddy kinetic energy, the scores and the fit."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.figures.basemap import Basemap, Extent, round_limit
from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.map_images import Field, MapFrame, encoded
from hpcalt.figures.page import Heading, Section, number
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.formats.atomic import write_bytes
from hpcalt.formats.results.gridded_maps import MapsFile
from hpcalt.geometry.timescale import DAY_S, to_datetime64
from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.publishing import Topic, prepare, publish, write_sections
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.mapping.currents import EQUATORIAL_DEG
from hpcalt.science.mapping.layout import Grid
from hpcalt.store import names
from hpcalt.store.folder import Folder
from hpcalt.workflows.map.summary import date_of, resolutions_of

_MOST_FRAMES = 366
_HONEST = (0.75, 1.25)
_SUM_UNIT = 1e-6  # sums are whole numbers, so that they are the same on any number of ranks
# The variable, its title, and whether it has a sign. All are shown in cm or cm/s.
_PLAYED = (
    ("sla", "Sea level anomaly", True),
    ("err_sla", "Error of the sea level", False),
    ("speed", "Speed of the current anomaly", False),
)


@dataclass(frozen=True)
class _Scan:
    """Of the maps that are shown: all, or an even choice among very many."""

    grid: Grid
    basemap: Basemap
    days: Array
    series: (
        Array  # (map, 3): means over the area of sla and err_sla in m, and of the energy in m²/s²
    )
    error_m: Array  # rms in time
    energy_m2_per_s2: Array


def write_map_report(folder: Folder, summary: dict[str, Any]) -> list[str]:
    """Collective. Gives what failed."""
    team, page = folder.team, folder.path / names.REPORT
    team.on_root(lambda: prepare(page))
    with closing(MapsFile(folder.path)) as maps:
        attributes, scan = maps.attributes, _scan(team, maps, page)
    topics = [
        Topic("maps", "Maps", _maps, (scan,)),
        Topic("scores", "Scores on withheld heights", _scores, (summary["scores"],)),
        Topic("error", "Error", _error, (scan,)),
        Topic("energy", "Eddy kinetic energy", _energy, (scan,)),
        Topic("missions", "Missions", _missions, (summary["missions"],)),
        Topic("covariance", "Covariance", _covariance, (summary["covariance"],)),
    ]
    sections = write_sections(team, page, attributes, topics)
    results = team.on_root(
        lambda: publish(page, _heading(summary, scan.grid, sections), sections, attributes)
    )
    for failure in results["failures"]:
        team.warn(failure["text"])
    return [failure["text"] for failure in results["failures"]]


def basemap_of(grid: Grid) -> Basemap:
    half = grid.step_deg / 2
    south, north = grid.latitude_deg[0] - half, grid.latitude_deg[-1] + half
    extent = Extent(grid.longitude_deg[0] - half, grid.longitude_deg[-1] + half, south, north)
    if grid.is_periodic:
        extent = Extent(20, 380, max(south, -80), min(north, 82) if south < 0 else north)
    latitude_deg, longitude_deg = extent.pixel_centres
    return Basemap(extent, GridFile(ELEVATION).sample_mesh(latitude_deg, longitude_deg % 360) >= 0)


def _on_globe(grid: Grid, values: Array) -> Array:
    globe = np.full((grid.around // 2, grid.around), np.nan, np.float32)
    globe[grid.rows.start : grid.rows.stop, np.array(grid.columns) % grid.around] = values
    return globe


def _fields(maps: MapsFile, index: int) -> dict[str, Array]:
    fields = {name: maps.read(name, index) for name in ("sla", "err_sla")}
    return fields | {"speed": np.hypot(maps.read("ugosa", index), maps.read("vgosa", index))}


def _frame_path(name: str, day: float) -> str:
    return f"browse/{name}_{date_of(day)}.png"


def _scan(team: Team, maps: MapsFile, page: Path) -> _Scan:
    """Draws the player's frames on the way."""
    grid, shown = maps.grid, range(0, len(maps.days), math.ceil(len(maps.days) / _MOST_FRAMES))

    def frames() -> tuple[Basemap, dict[str, float]]:
        (page / "browse").mkdir(exist_ok=True)
        some = [_fields(maps, k) for k in shown[len(shown) // 6 :: math.ceil(len(shown) / 3)]]
        limits = {n: round_limit(100 * np.array([f[n] for f in some]), 99) for n, _, _ in _PLAYED}
        return basemap_of(grid), limits

    basemap, limits = team.on_root(frames)
    framed = {
        n: MapFrame(basemap, limits[n], "cm/s" if n == "speed" else "cm", signed)
        for n, _, signed in _PLAYED
    }
    area = np.broadcast_to(np.cos(np.radians(grid.latitude_deg))[:, None], grid.shape)
    sums, series = np.zeros((2, 2, *grid.shape), np.int64), {}
    for first in steps(team, "report", range(0, len(shown), team.size)):
        for index in shown[first + team.rank : first + team.rank + 1]:
            fields, day = _fields(maps, index), maps.days[index]
            for name, title, _ in _PLAYED:
                frame = framed[name]
                image = frame.image(
                    _levels(frame, grid, 100 * fields[name]), f"{title}, {date_of(day)}"
                )
                write_bytes(page / _frame_path(name, day), encoded(image, "PNG"), durable=False)
            energy = fields["speed"] ** 2 / 2
            series[index] = [
                _mean(values, area) for values in (fields["sla"], fields["err_sla"], energy)
            ]
            for total, values in zip(sums, (fields["err_sla"] ** 2, energy), strict=True):
                total[0] += np.isfinite(values)
                total[1] += np.rint(np.nan_to_num(values) / _SUM_UNIT).astype(np.int64)
    received = team.exchange(np.array_split(sums, team.size, axis=2))
    sums = np.concatenate(team.share(np.sum(received, axis=0)), axis=2)
    error_m2, energy = sums[:, 1] * _SUM_UNIT / np.where(sums[:, 0] > 0, sums[:, 0], np.nan)
    series = {index: row for part in team.share(series) for index, row in part.items()}
    return _Scan(
        grid,
        basemap,
        maps.days[shown],
        np.array([series[k] for k in shown]),
        np.sqrt(error_m2),
        energy,
    )


def _levels(frame: MapFrame, grid: Grid, values: Array) -> Array:
    levels = np.full((grid.around // 2, grid.around), frame.levels(np.array(np.nan)), np.uint8)
    levels[grid.rows.start : grid.rows.stop, np.array(grid.columns) % grid.around] = frame.levels(
        values
    )
    return levels


def _mean(values: Array, weights: Array) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=weights[known])) if known.any() else math.nan


def _series(sheet: Sheet, scan: _Scan, name: str, title: str, units: str, values: Array) -> None:
    if len(scan.days) >= 3 and np.isfinite(values).any():
        line = Line("", to_datetime64(scan.days * DAY_S), values)
        sheet.lines(
            name, f"{title}, weighted by area.", [Panel(title, "", units, [line])], height_px=150
        )


def _maps(sheet: Sheet, scan: _Scan) -> None:
    products = [
        {"title": title, "frames": [(date_of(day), _frame_path(name, day)) for day in scan.days]}
        for name, title, _ in _PLAYED
    ]
    sheet.section.files += [path for product in products for _, path in product["frames"]]  # type: ignore[misc]
    sheet.player(products)
    _series(sheet, scan, "mean", "The mean of each map", "cm", 100 * scan.series[:, 0])
    sla_cm, error_cm, energy = (scan.series * [100, 100, 1e4]).T
    dates = list(map(date_of, scan.days))
    sheet.csv(
        "means", {"day": dates, "sla_cm": sla_cm, "err_sla_cm": error_cm, "eke_cm2_per_s2": energy}
    )


def _error(sheet: Sheet, scan: _Scan) -> None:
    caption = (
        "The maps' stated error, as an rms in time. It is least along the tracks, and greatest where "
        "strong eddies pass between them. It leaves out errors that all missions share."
    )
    sheet.map(
        "error",
        caption,
        scan.basemap,
        Field("Error of the sea level", _on_globe(scan.grid, 100 * scan.error_m), "cm"),
    )
    _series(
        sheet, scan, "error_series", "The mean error of each map", "cm", 100 * scan.series[:, 1]
    )


def _energy(sheet: Sheet, scan: _Scan) -> None:
    caption = (
        "The time mean of (ugosa² + vgosa²) / 2. Eddies that the tracks miss are damped, so this is "
        "less than the ocean's, the more so with few missions."
    )
    values = _on_globe(scan.grid, 1e4 * scan.energy_m2_per_s2)
    # The equator's strong currents would otherwise take up the whole colour scale.
    beyond = scan.energy_m2_per_s2[np.abs(scan.grid.latitude_deg) > EQUATORIAL_DEG]
    limit = round_limit(1e4 * beyond) if np.isfinite(beyond).any() else None
    field = Field("Eddy kinetic energy", values, "cm²/s²", limit=limit)
    sheet.map("energy", caption, scan.basemap, field)
    _series(
        sheet,
        scan,
        "energy_series",
        "The mean energy of each map",
        "cm²/s²",
        1e4 * scan.series[:, 2],
    )


def _scores(sheet: Sheet, scores: Sequence[Mapping[str, Any]]) -> None:
    if not scores:
        return sheet.skip("scores", "no heights on the maps were withheld; try --withhold 0.1")
    sheet.text(
        "The maps, and the Gaussian formula of the WOCE grids, are compared with heights that neither "
        "has seen. The misses include the noise of those heights, and so does the stated error. A "
        "mission that is withheld whole keeps its bias, so its misses are taken about their mean."
    )
    columns = {
        "signal_cm": ("Signal (cm)", 2),
        "mean_miss_cm": ("Mean miss (cm)", 2),
        "rms_cm": ("Rms miss (cm)", 2),
        "gaussian_rms_cm": ("Gaussian's (cm)", 2),
        "miss_over_error": ("Miss over error", 2),
    }
    resolutions = {"resolution_km": "Resolution", "gaussian_resolution_km": "Gaussian's"}
    sheet.table(
        "Scores",
        (
            "Withheld from",
            "Heights",
            *(title for title, _ in columns.values()),
            *resolutions.values(),
        ),
        (
            (
                s["mission"],
                f"{s['compared']:,}",
                *(_cell(s, key, d) for key, (_, d) in columns.items()),
                *(text or "–" for text in resolutions_of(s)),
            )
            for s in scores
        ),
    )
    sheet.results(
        withheld=[
            {key: s[key] for key in ("mission", "compared", *columns, *resolutions)} for s in scores
        ]
    )
    for score in scores:
        name, ratio, enough = score["mission"], score["miss_over_error"], score["compared"] >= 500
        finding = f"{name}: {score['rms_cm']:.2f} cm, against {score['gaussian_rms_cm']:.2f} cm"
        better = score["rms_cm"] < score["gaussian_rms_cm"]
        sheet.check("Miss", finding, "less than the Gaussian formula's", better if enough else None)
        honest = _HONEST[0] <= ratio <= _HONEST[1]
        finding = f"{name}: the miss is {ratio:.2f} times the stated error"
        sheet.check("Error", finding, "from {} to {}".format(*_HONEST), honest if enough else None)
    if panels := [_resolution_panel(score) for score in scores if score["wavelength_km"]]:
        caption = (
            "The share of the withheld heights' variance that is missed at each wavelength. The "
            "resolution is where it passes a half."
        )
        sheet.lines("resolution", caption, panels, columns=min(len(panels), 2))


def _resolution_panel(score: Mapping[str, Any]) -> Panel:
    wavelength_km = np.array(score["wavelength_km"])
    lines = [
        Line("These maps", wavelength_km, np.array(score["missed_share"]), 0, "-"),
        Line("Gaussian formula", wavelength_km, np.array(score["gaussian_missed_share"]), 1, "-"),
        Line("", wavelength_km[[0, -1]], np.full(2, 0.5), 6, "--"),
    ]
    return Panel(
        score["mission"],
        "wavelength (km)",
        "share missed",
        lines,
        log_x=True,
        from_zero=True,
        reversed_x=True,
    )


def _cell(row: Mapping[str, Any], key: str, decimals: int) -> str:
    return number(math.nan if row.get(key) is None else row[key], decimals)


def _missions(sheet: Sheet, missions: Sequence[Mapping[str, Any]]) -> None:
    columns = {
        "bias_cm": "Bias (cm)",
        "bias_standard_error_cm": "Its standard error",
        "orbit_error_cm": "Orbit error (cm)",
        "white_noise_cm": "White noise (cm)",
        "short_error_cm": "Short error (cm)",
        "long_error_cm": "Long error (cm)",
    }
    sheet.text(
        "The bias and the orbit error were removed before the mapping. The last three columns are "
        "the fitted errors of what was left: of one height, and shared over 50 km and 1,000 km of a pass."
    )
    sheet.table(
        "Heights and their errors",
        ("Mission", "Bias from", "Mapped", "Withheld", "Rejected", *columns.values()),
        (
            (
                *(row["name"], row.get("bias_from", "–")),
                *(
                    f"{n:,}"
                    for n in (row["mapped"], row["withheld"], sum(row["rejected"].values()))
                ),
                *(_cell(row, key, 1) for key in columns),
            )
            for row in missions
        ),
        text_columns=2,
    )


def _covariance(sheet: Sheet, sites: Mapping[str, list[float]]) -> None:
    sheet.text(
        "The parameters at the sites where they were fitted. The scales are where the correlation "
        "falls to a half. Any of them can be set in [map.covariance]."
    )
    parameters = [name for name in sites if name not in ("latitude", "longitude")]
    rows = (
        (name, *(number(v, 1) for v in np.percentile(sites[name], [10, 50, 90])))
        for name in parameters
    )
    sheet.table("Parameters", ("Setting", "Lowest tenth", "Median", "Highest tenth"), rows)
    sheet.csv("covariance", sites)
    latitude_deg = np.array(sites["latitude"])
    if np.ptp(latitude_deg) >= 20:

        def panel(title: str, units: str, *keys: str) -> Panel:
            lines = [
                Line(key, latitude_deg, np.array(sites[key]), k, "o") for k, key in enumerate(keys)
            ]
            return Panel(title, "latitude (°N)", units, lines)

        panels = [
            panel("Size of the eddies", "km", "scale_east_km", "scale_north_km"),
            panel("Their drift", "km a day", "drift_east_km_per_day", "drift_north_km_per_day"),
        ]
        sheet.lines("covariance", "Each dot is a site.", panels, columns=2)


def _heading(summary: Mapping[str, Any], grid: Grid, sections: Sequence[Section]) -> Heading:
    maps, used = summary["maps"], [row["name"] for row in summary["missions"] if row["mapped"]]
    judged = [
        check.passed for section in sections for check in section.checks if check.passed is not None
    ]
    if any(section.failures for section in sections):
        state, verdict = "doubtful", "A part of this report failed."
    elif not all(judged) or summary["warnings"]:
        state, verdict = (
            "doubtful",
            "Look at the warnings." if all(judged) else "Some checks need a look.",
        )
    elif judged:
        state, verdict = "good", "The maps pass the checks on withheld heights."
    else:
        state, verdict = "unknown", "Too few heights were withheld to check the maps."
    about = [
        ("Maps", f"{maps['count']}, from {maps['first_day']} to {maps['last_day']}"),
        ("Grid", f"{grid.shape[1]} by {grid.shape[0]} cells of {grid.step_deg:.4g}°"),
        ("Zero level", f"{summary['zero_level']}, as {summary['reference']} measures it"),
    ]
    title = ("Simulated maps from " if summary["simulated"] else "Maps from ") + ", ".join(used)
    return Heading(title, about, state, verdict, list(summary["warnings"]))
