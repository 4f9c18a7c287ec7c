"""Bring all sources to the reference's zero level: its mean sea surface, or its time mean.

Where the reference is a run whose time mean was removed, that mean is interpolated between its
tracks, and taken from the other sources' heights above the mean sea surface.
"""

import re
from dataclasses import dataclass

import numpy as np

from hpcalt.formats.work_file import ArrayFile
from hpcalt.geometry.sphere import position_deg
from hpcalt.parallel.partition import even_share
from hpcalt.records import Array
from hpcalt.science.mapping import variability
from hpcalt.science.mapping.coast import SeaMask
from hpcalt.science.mapping.fitting import CovarianceField, Given
from hpcalt.science.mapping.layout import Grid, spans_of, tiles_on
from hpcalt.science.mapping.observations import in_bins
from hpcalt.science.mapping.patches import Mapper, add_patch, blended_m
from hpcalt.science.mapping.thinning import Reach
from hpcalt.store.folder import Folder
from hpcalt.workflows.map.reading import SourceReader
from hpcalt.workflows.map.sources import Source, Sources
from hpcalt.workflows.map.work_files import make_files, rows_of, work_path

_STAGE = "zero-level"
_GLOBE = Grid(0.25, range(720), range(1440))
_REACH = Reach(heights=700)
_PROFILE_ERRORS_M = {("white_m", 0): 0.012, ("short_m", 0): 0.005, ("long_m", 0): 0.003}
_SAME_PERIOD = 0.9  # the least share of two periods that they must have in common


@dataclass(frozen=True)
class ZeroLevel:
    as_they_are: frozenset[int]  # the sources that are on it already
    mean_m: Array | None  # on the globe, above the mean sea surface; None if that is the zero level
    digest: str

    def offsets_m(self, latitude_deg: Array, longitude_deg: Array) -> tuple[Array, Array]:
        """What to take from heights above the mean sea surface, and where that is only a guess."""
        if self.mean_m is None:
            return np.zeros(len(latitude_deg)), np.zeros(len(latitude_deg), bool)
        offset_m = _GLOBE.sample(self.mean_m, latitude_deg, longitude_deg)
        unknown = np.isnan(offset_m)
        if unknown.any():
            known_m = self.mean_m[np.isfinite(self.mean_m)]
            offset_m[unknown] = known_m.mean(dtype=float) if len(known_m) else 0.0
        return offset_m, unknown


def find_zero_level(
    folder: Folder, sources: Sources, reader: SourceReader, sea: SeaMask, how: str
) -> ZeroLevel:
    """Collective. `how` is the digest of the selection and of the land."""
    reference, everyone = sources.all[sources.reference], range(len(sources.all))
    joined = frozenset(filter(sources.on_reference_level, everyone))
    if not reference.mean_removed or not reference.table:
        return ZeroLevel(
            joined | {k for k in everyone if not sources.all[k].mean_removed}, None, ""
        )
    if all(_same_mean(sources.all[k], reference) for k in everyone if k not in joined):
        return ZeroLevel(frozenset(everyone), None, "")

    stage_digest, path = folder.digest(reference.digest, how), work_path(folder, _STAGE, 0)

    def stands() -> bool:
        file = ArrayFile.if_sound(path)
        return file is not None and file.about["digest"] == stage_digest

    if not folder.team.on_root(stands):
        mean_m = _interpolated(folder, reader.points(reference.table).mean, sea)
        make_files(folder, _STAGE, {0: stage_digest}, lambda _: ({}, {"mean": mean_m}))
    return ZeroLevel(
        joined, folder.team.on_root(lambda: ArrayFile(path).read("mean")), stage_digest
    )


def _same_mean(one: Source, other: Source) -> bool:
    periods = [re.findall(r"\d{4}-\d\d-\d\d", source.zero_level) for source in (one, other)]
    if not one.mean_removed or any(len(period) != 2 for period in periods):
        return False
    firsts, lasts = np.array(periods, "datetime64[D]").astype(int).T
    return bool(lasts.min() - firsts.max() >= _SAME_PERIOD * (lasts.max() - firsts.min()))


def _interpolated(folder: Folder, profile: Array, sea: SeaMask) -> Array:
    """A mean profile on the globe, for rank 0."""
    team = folder.team
    bins = in_bins(profile[sea(*position_deg(profile["place"].astype(float)))], 0.0)
    bins["day"] = 0
    sums = variability.empty_sums()
    variability.add_to_sums(sums, bins)
    field = CovarianceField.first_guess(np.zeros((0, 3)), 1.0, 1, Given(errors_m=_PROFILE_ERRORS_M))
    mapper = Mapper(_GLOBE, sea, variability.Variability.of(sums), field, _REACH)
    tiles, spans = even_share(tiles_on(_GLOBE), team.size, team.rank), spans_of(np.zeros(1))
    own = [
        patch
        for tile, near in zip(tiles, rows_of(bins, tiles, _REACH.km), strict=True)
        for patch in mapper.patches(tile, near, spans)
    ]
    sums = np.zeros((3, *_GLOBE.shape), np.int64)
    for patch in (patch for part in team.gather(own) for patch in part):
        add_patch(sums, patch, 0, 0)
    return blended_m(sums)[0].astype(np.float32)
