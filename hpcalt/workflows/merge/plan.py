"""Which run gives which cycles of the merged record, and which runs lie on other tracks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcalt.config import Config
from hpcalt.config.sections.joining import PUBLISHED_HANDOVERS
from hpcalt.errors import InputError
from hpcalt.formats.results.alongtrack_file import NAME
from hpcalt.records import Array
from hpcalt.store.finished_run import MERGED, OTHER_TRACK, Run, mission_names
from hpcalt.tables.missions import check_names


@dataclass
class Member:
    """A run as a part of a merged table."""

    name: str  # its mission, and a number from the second run of that mission on
    run: Run
    numbers: Array  # of its cycles, in the merged table
    rows: range  # those that are taken

    @property
    def taken(self) -> Array:
        return self.numbers[self.rows.start : self.rows.stop]

    def renumbered(self, cycles: Array) -> Array:
        """Some of the run's cycles by the merged count, also those that are not in its table."""
        row = np.searchsorted(self.run.cycles, cycles).clip(max=len(self.numbers) - 1)
        return cycles + (self.numbers - self.run.cycles)[row]

    def takes(self, cycles: Array) -> Array:
        """Which of some of the run's cycles are taken."""
        own = self.run.cycles
        return (cycles >= own[self.rows[0]]) & (cycles <= own[self.rows[-1]])


@dataclass(frozen=True)
class Plan:
    chain: list[Member]  # the main record, in order of time
    others: list[Member]  # gridded with it, each from a table of its own
    mission: str

    @property
    def tables(self) -> list[str]:
        """The names of the main table and of those of the other tracks."""
        return [NAME, *(OTHER_TRACK.format(member.name) for member in self.others)]


def make_plan(config: Config, runs: Sequence[Run]) -> Plan:
    """Chain the runs on T/P's track. Without any, the runs of the first one's mission."""
    on_track = [(run, run.merged_cycles) for run in runs if run.merged_cycles is not None]
    on_track.sort(key=lambda pair: (pair[1][0], pair[1][-1]))
    pieces = [r for r in runs if (r.mission, r.track_name) == (runs[0].mission, runs[0].track_name)]
    main = on_track or [
        (run, run.cycles) for run in sorted(pieces, key=lambda r: tuple(r.cycles[[0, -1]]))
    ]
    rest = [(run, run.cycles) for run in runs if all(run is not one for one, _ in main)]
    names = mission_names(run for run, _ in (*main, *rest))
    members = [
        Member(name, run, numbers, range(len(numbers)))
        for name, (run, numbers) in zip(names, (*main, *rest), strict=True)
    ]
    chain = members[: len(main)]
    for setting, later in (("handover_cycles", chain[1:]), ("biases_m", members[1:])):
        try:
            check_names(getattr(config.merge, setting), [member.name for member in later])
        except ValueError as error:
            cause = error if later else "only one run is on the main track, so drop this"
            raise InputError(
                f"merge.{setting} takes the missions that come after {chain[0].name}: {cause}"
            ) from None
    for before, after in pairwise(chain):
        _hand_over(before, after, config.merge.handover_cycles.get(after.name))
    return Plan(chain, members[len(main) :], MERGED if on_track else runs[0].mission)


def _hand_over(before: Member, after: Member, stated: int | None) -> None:
    """Cut two missions at the first cycle that is taken from the later one."""
    begins, ends = int(after.numbers[0]), int(before.numbers[-1])
    first = max(min(begins, ends + 1), int(before.taken[0]) + 1)
    last = min(max(begins, ends + 1), int(after.numbers[-1]))
    if first > last:
        raise InputError(
            f"{after.run.folder}: it ends at merged cycle {after.numbers[-1]}, before it could take "
            f"over from {before.name}; leave it out, or hand over to {before.name} earlier"
        )
    cycle = PUBLISHED_HANDOVERS.get(after.name) if stated is None else stated
    if cycle is None or not first <= cycle <= last:
        if stated is not None:
            raise InputError(
                f"merge.handover_cycles.{after.name} is {stated}, but {after.name} can take over from "
                f"{before.name} only at a merged cycle from {first} to {last}"
            )
        shared = np.intersect1d(before.numbers, after.numbers)
        cycle = int(np.clip(shared[len(shared) // 2] if len(shared) else begins, first, last))
    before.rows = range(before.rows.start, int(np.searchsorted(before.numbers, cycle)))
    after.rows = range(int(np.searchsorted(after.numbers, cycle)), after.rows.stop)
