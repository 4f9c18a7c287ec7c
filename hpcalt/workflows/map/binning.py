"""From each source's heights to the means that are mapped, and the heights that are withheld."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hpcalt.config.sections.map import Map
from hpcalt.errors import InputError
from hpcalt.geometry.timescale import DAY_S
from hpcalt.parallel.partition import even_share
from hpcalt.records import Array
from hpcalt.science.mapping import observations, variability
from hpcalt.science.mapping.coast import SeaMask
from hpcalt.store.folder import Folder
from hpcalt.workflows.map.reading import Heights, SourceReader
from hpcalt.workflows.map.sources import Sources
from hpcalt.workflows.map.work_files import (
    BLOCK_DAYS,
    MARGIN_DAYS,
    Bins,
    Content,
    blocks_over,
    joined,
    make_files,
    read_table,
    work_path,
)
from hpcalt.workflows.map.zero_level import ZeroLevel

_STAGE = "binning"
_SAME_MOMENT_S = 1.0
_GOLDEN = (5**0.5 - 1) / 2  # its multiples choose passes evenly, and with no period


@dataclass(frozen=True)
class Binned:
    bins: Bins
    withheld_blocks: list[int]
    counts: list[Counter[str]]  # by source: "mapped", "withheld", and the reasons for neither
    heights_by_day: list[dict[int, int]]  # by source, of those that are mapped
    days: tuple[int, int]  # the first and last with any height, withheld or not
    occupied: Array  # which of the variability's CELLS hold any height
    variability_sums: Array

    def withheld(self, block: int) -> Array:
        return read_table(work_path(self.bins.folder, _STAGE, block), "withheld")


def bin_heights(
    folder: Folder,
    settings: Map,
    sources: Sources,
    reader: SourceReader,
    level: ZeroLevel,
    sea: SeaMask,
    how: str,
) -> Binned:
    """Collective. `how` is the digest of the selection, the land and the mean topography."""
    team, everyone = folder.team, range(len(sources.all))
    days = team.on_root(lambda: np.unique(np.hstack([reader.days(k) for k in everyone])).tolist())
    blocks = sorted({block for day in days for block in blocks_over(day, day)})
    roles = sources.used, sorted(level.as_they_are), settings.withheld_share
    stage_digest = folder.digest(
        sources.digest, roles, level.digest, settings.max_abs_anomaly_m, how
    )
    binner = _Binner(settings, sources, reader, level, sea)
    found = make_files(folder, _STAGE, dict.fromkeys(blocks, stage_digest), binner.block)

    counts: list[Counter[str]] = [Counter() for _ in everyone]
    by_day: list[Counter[int]] = [Counter() for _ in everyone]
    for about in found.values():
        for k in everyone:
            counts[k].update(about["counts"][k])
            by_day[k].update(dict(about["heights_by_day"][k]))
    bins = Bins(
        folder, _STAGE, {block: about["bins"] for block, about in found.items()}, stage_digest
    )
    if not any(by_day):
        left_out = ", ".join(
            f"{n:,} {why.replace('_', ' ')}" for why, n in sum(counts, Counter()).items()
        )
        raise InputError(
            f"no valid height lies in or near the region and days of the maps ({settings.selection()})"
            + f"; there are only {left_out}" * bool(left_out)
            + "; check --region, --start and --end, and what `hpcalt inspect` says of a file"
        )
    ends = [day for about in found.values() for day in about["days"]]
    withheld = [block for block, about in found.items() if about["withheld"]]
    sums = _sums_by_cell(bins, withheld)
    return Binned(
        bins,
        withheld,
        counts,
        list(map(dict, by_day)),
        (min(ends), max(ends)),
        sums[2] > 0,
        sums[:2],
    )


def _sums_by_cell(bins: Bins, withheld_blocks: list[int]) -> Array:
    """The variability's two sums, and the count of mapped and withheld heights together."""
    team = bins.folder.team
    sums = np.zeros((3, *variability.CELLS.shape), np.int64)
    for block in even_share(list(bins.counts), team.size, team.rank):
        variability.add_to_sums(sums, bins.block(block))
        if block in withheld_blocks:
            withheld = read_table(work_path(bins.folder, _STAGE, block), "withheld")
            sums[2].flat[variability.cell_of(withheld)] = 1
    sums[2] += sums[0]
    received = team.exchange(np.array_split(sums, team.size, axis=1))
    return np.concatenate(team.share(np.sum(received, axis=0)), axis=1)


@dataclass(frozen=True)
class _Binner:
    settings: Map
    sources: Sources
    reader: SourceReader
    level: ZeroLevel
    sea: SeaMask

    def block(self, block: int) -> Content:
        first_s, stop_s = block * BLOCK_DAYS * DAY_S, (block + 1) * BLOCK_DAYS * DAY_S
        bins, withheld, counts, by_day = [], [], [], []
        taken_s: dict[str, Array] = {}
        for number, source in enumerate(self.sources.all):
            heights = self.reader.during(
                number,
                first_s - MARGIN_DAYS * DAY_S,
                stop_s + MARGIN_DAYS * DAY_S,
                number not in self.level.as_they_are,
            )
            earlier_s = taken_s.get(source.mission or source.name, np.zeros(0))
            taken_s[source.mission or source.name] = np.union1d(earlier_s, heights.time_s)
            table, count = self._passes(number, heights, earlier_s, block)
            hidden = source.withheld | (
                (table["pass_id"] * _GOLDEN) % 1 < self.settings.withheld_share
            )
            table["pass_id"] += ((block + 2**12) * 2**12 + number) * 2**24  # unique, and rising
            withheld.append(table[hidden])
            table = table[~hidden]
            noise_m = observations.white_noise_m(table)
            spikes = observations.spikes(table, noise_m)
            table = table[~spikes]
            bins.append(observations.in_bins(table, noise_m))
            counts.append(
                count
                | {"spike": int(spikes.sum()), "mapped": len(table), "withheld": int(hidden.sum())}
            )
            by_day.append(
                np.transpose(np.unique(table["day"] // 1, return_counts=True)).astype(int).tolist()
            )
        arrays = {"bins": joined(bins), "withheld": joined(withheld)}
        days = np.hstack([table["day"] for table in arrays.values()]) // 1
        about = {
            "counts": counts,
            "heights_by_day": by_day,
            "days": [int(f(days)) for f in (np.min, np.max) if len(days)],
        }
        return about | {name: len(table) for name, table in arrays.items()}, arrays

    def _passes(
        self, number: int, heights: Heights, earlier_s: Array, block: int
    ) -> tuple[Array, dict[str, int]]:
        """The sound heights of the passes that begin in a block, and the counts of the others."""
        place = heights.latitude_deg, heights.longitude_deg
        table = observations.as_passes(number, *heights)
        table["shore"] = self.sea.shore(*place)
        guessed = np.zeros(len(table), bool)
        if number not in self.level.as_they_are:
            offset_m, guessed = self.level.offsets_m(*place)
            table["height_m"] -= offset_m
        starts = observations.pass_starts(table)
        left = np.repeat(table["day"][starts[:-1]] // BLOCK_DAYS == block, np.diff(starts))
        # Passes are numbered from the block's own, so that they do not depend on the margin.
        table["pass_id"] += block - (table["pass_id"][left][0] if left.any() else 0)
        median_m = np.median(table["height_m"]) if len(table) else 0.0
        after = np.searchsorted(earlier_s, heights.time_s - _SAME_MOMENT_S)
        faults = {
            "in_an_earlier_source": np.append(earlier_s, np.inf)[after]
            < heights.time_s + _SAME_MOMENT_S,
            "over_land": ~self.sea(*place),
            "too_large": np.abs(table["height_m"] - median_m) > self.settings.max_abs_anomaly_m,
        }
        counts = {}
        for reason, faulty in faults.items():
            counts[reason] = int(np.sum(left & faulty))
            left &= ~faulty
        return table[left], counts | {"beyond_the_reference": int(np.sum(left & guessed))}
