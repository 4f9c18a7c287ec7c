"""Non-repeat passes, straight from their files: corrected and edited as `reprocess` would."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcalt.config import Config, load_config
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.formats.passes.detect import read_file
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.catalogue import check_unreadable
from hpcalt.ingest.corrections import Corrector
from hpcalt.ingest.listing import list_files
from hpcalt.ingest.probing import Prober, unknown_mission
from hpcalt.parallel.progress import shown
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import NOT_APPLIED, Records
from hpcalt.science.alongtrack.editing import reject
from hpcalt.science.alongtrack.ordering import distinct_in_order
from hpcalt.science.mss.datasets import DataSet, screen_passes, split_passes
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Floats, make_observations
from hpcalt.store.digests import digest, file_stamp, stamps
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.ocean_variability import OceanMaps

_NO_CYCLE = -1  # so that no table by cycle seems to cover a non-repeat pass


class Archive(NamedTuple):
    """The files of one `--geodetic`, the same on all ranks."""

    given: Path
    config: Config
    files: list[str]
    digest: str


def list_archive(team: Team, path: Path) -> Archive:
    """`path` is a file, a folder, a glob, or a config that names those and their corrections."""
    is_config = path.suffix.lower() == ".toml"
    config = team.on_root(lambda: load_config(path) if is_config else load_config({}, [path]))
    own = {file: _stamp(file) for file in list_files(team, config.input.paths)}
    found = sorted(item for part in team.share(own) for item in part.items())
    grids = team.on_root(lambda: stamps(Corrector(config).files))
    products = list(config.products.items())  # they are tried in order
    bearing = (config.input, config.corrections, config.editing, products, config.missions)
    return Archive(path, config, list(dict(found)), digest(found, grids, *bearing))


def _stamp(path: str) -> tuple[int, ...]:
    return file_stamp(path) if Path(path).exists() else ()


def read_geodetic(
    team: Team, archive: Archive, box: Box | None, earth: Earth, ocean: OceanMaps | None
) -> tuple[dict[str, Floats], list[dict[str, str]]]:
    """On rank 0: each mission's records, as `as_data_set` takes them, and the unreadable files."""
    corrector = Corrector(archive.config)
    options = corrector.options = replace(corrector.options, high_rate=False)
    prober = Prober(archive.config, options)
    found, skipped, unapplied = {}, [], set()
    for path in shown(team, "reading geodetic passes", archive.files[team.rank :: team.size]):
        if stop_requested():
            break
        try:
            records = read_file(Path(path), options)
            mission = prober.mission_of(records.header)
            if mission is None:
                raise UnreadableFileError(path, unknown_mission(records.header))
            if prober.chosen not in (None, mission):
                continue
            placed = np.isfinite(records.time_s + records.latitude_deg + records.longitude_deg)
            records = records.take(placed)
            has_height = np.isfinite(records.fields["height"])
            records = records.take(distinct_in_order(records.time_s, has_height))
            records = corrector.apply(records, _NO_CYCLE)
            if "mean_sea_surface" not in records.fields:
                raise UnreadableFileError(path, "it has no mean sea surface to edit its heights by")
        except UnreadableFileError as error:
            entry = prober.entry(path, _stamp(path))  # knows a README from a broken pass
            if entry.kind != "ignored":
                skipped.append({"path": path, "reason": entry.reason or error.reason})
            continue
        unapplied |= {
            f"{name} is {how}"
            for name, how in records.header.recipe.items()
            if how.startswith(NOT_APPLIED)
        }
        keep = reject(records, records.anomaly_m(), archive.config.limits(mission)) == 0
        if box is not None:
            keep &= box.holds(records.latitude_deg, records.longitude_deg)
        keep[keep] = earth.at_sea(records.latitude_deg[keep], records.longitude_deg[keep])
        if keep.any():
            columns = _columns(records.take(keep), earth, ocean)
            found[path] = (mission, records.header.preference, columns)
    team.check_stop()
    for what in sorted(set().union(*team.gather(unapplied))):
        team.warn(f"{archive.given}: {what}")

    skipped = sorted((s for part in team.gather(skipped) for s in part), key=lambda s: s["path"])
    team.on_root(lambda: check_unreadable(team, archive.config, skipped, len(archive.files)))
    files = sorted(
        (item for part in team.gather(found) for item in part.items()), key=lambda f: f[0]
    )
    by_mission = defaultdict(list)
    for _, (mission, _, columns) in sorted(files, key=lambda f: f[1][1], reverse=True):
        by_mission[mission].append(columns)
    empty = (
        f"{archive.given}: no valid height lies in or near the region; check the path and --region"
    )
    if not team.on_root(lambda: bool(by_mission)):
        raise InputError(empty)
    return {mission: np.hstack(parts) for mission, parts in by_mission.items()}, skipped


def _columns(records: Records, earth: Earth, ocean: OceanMaps | None) -> Floats:
    """Time, latitude, longitude, height above the geoid and mapped variability."""
    time_s, where = records.time_s, (records.latitude_deg, records.longitude_deg)
    height_m = records.anomaly_m() + records.fields["mean_sea_surface"] - earth.geoid_m(*where)
    ocean_m = ocean.sample(*where, time_s / DAY_S) if ocean else np.full(len(time_s), np.nan)
    return np.array([time_s, *where, height_m, ocean_m])


def as_data_set(name: str, columns: Floats) -> DataSet:
    """Order a mission's records, drop repeats (the first listed stays) and cut passes."""
    order = distinct_in_order(columns[0], np.ones(columns.shape[1], bool))
    time_s, latitude, longitude, height_m, ocean_m = columns[:, order]
    pass_id = split_passes(time_s, latitude)
    day = time_s[np.searchsorted(pass_id, pass_id)] / DAY_S
    table = make_observations(
        latitude, longitude=longitude, height_m=height_m, day=day, pass_id=pass_id
    )
    return screen_passes(DataSet(name, False, table, ocean_m))
