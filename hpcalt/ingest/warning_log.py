"""Gather the warnings of many files or passes into a few sentences."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hpcalt.ingest.missions import UNNUMBERED
from hpcalt.records import APPLIED, LIMITED, REASON, REASONS
from hpcalt.text import counted

_MOST_SPANS = 8
_OF_SEA_RECORDS = frozenset(REASONS[: REASON["spike"] + 1]) - {"land", "ice", "off_track"}
# Copies of a pass, and land in a file without flags, account for many of these in sound input.
_TOLERATED_SHARE = {"duplicate": 0.9, "no_height": 0.9}
_ADVICE = {
    "no_time_or_position": "check the times and positions",
    "duplicate": "check that the times are not rounded, and that files are not held many times",
    "no_height": "`hpcalt inspect` shows which variables are empty",
    "missing_correction": "`hpcalt inspect` shows which terms are empty, and what could replace them",
}


@dataclass
class _Cases:
    """Where one kind of warning arose, and its words for the first such file by name."""

    first: tuple[str, str]  # path, text
    paths: set[str] = field(default_factory=set)
    cycles: set[int] = field(default_factory=set)


class WarningLog:
    """The sentences depend neither on the order of the calls nor on how ranks shared them."""

    def __init__(self) -> None:
        self._kinds: dict[str, _Cases] = {}

    def add(self, warnings: Mapping[str, str], path: str, cycles: Iterable[int] = ()) -> None:
        """Note the `Heights.warnings` of a file, or of a pass under the path of its first file."""
        numbers = {int(cycle) for cycle in cycles} - {UNNUMBERED} if warnings else set()
        for kind, text in warnings.items():
            self._note(kind, _Cases((path, text), {path}, numbers))

    def update(self, other: "WarningLog") -> None:
        """Take in the log of another rank."""
        for kind, cases in other._kinds.items():
            self._note(kind, cases)

    def _note(self, kind: str, new: _Cases) -> None:
        cases = self._kinds.setdefault(kind, _Cases(new.first))
        cases.first = min(cases.first, new.first)
        cases.paths |= new.paths
        cases.cycles |= new.cycles

    def partly_applied(self) -> set[str]:
        """The settings whose table changed some heights and had no value for others."""
        return {kind for kind in self._kinds if APPLIED + kind in self._kinds}

    def sentences(self) -> list[str]:
        """One for each kind, with the files and cycles that it concerns."""
        partly = self.partly_applied()
        return [
            self._step(kind) if kind in partly else f"{cases.first[1]} ({_where(cases)})"
            for kind, cases in sorted(self._kinds.items())
            if not kind.startswith(APPLIED)
        ]

    def _step(self, setting: str) -> str:
        changed, left = self._kinds[APPLIED + setting], self._kinds[setting]
        which = [cycles_text(c.cycles) if c.cycles else _where(c) for c in (changed, left)]
        return (
            f"{changed.first[1]} covers only part of the record, which puts a step into sea level: "
            f"it changed {which[0]}, and has no value for all or part of {which[1]}"
        )


def commonest_loss(counts: Mapping[str, int]) -> tuple[str, int, int] | None:
    """The reason that rejects most sea records, if one does, with its count and theirs."""
    at_sea = {name: count for name, count in counts.items() if name in _OF_SEA_RECORDS}
    for name in ("duplicate", "no_height", *sorted(at_sea.keys() - {"valid"})):
        total = sum(at_sea.values())
        if at_sea.get(name, 0) > _TOLERATED_SHARE.get(name, 0.5) * total:
            return name, at_sea[name], total
        if name in _TOLERATED_SHARE:
            at_sea.pop(name, None)
    return None


def advice_on(reason: str) -> str:
    """Where to look when a reason rejects too much."""
    setting = f"editing.ranges.{reason}" if reason in LIMITED else "editing.flags"
    setting = "editing.despike" if reason == "spike" else setting
    return _ADVICE.get(reason, f"look at a file with `hpcalt inspect`, and check {setting}")


def mass_rejection(counts: Mapping[str, int]) -> list[str]:
    """A warning if one reason removes most of a run's sea records. `counts` includes "valid"."""
    if not (loss := commonest_loss(counts)):
        return []
    reason, lost, total = loss
    return [f"{lost:,} of {total:,} sea records were rejected for {reason}; {advice_on(reason)}"]


def _where(cases: _Cases) -> str:
    where = cases.first[0].rpartition("/")[2]
    if len(cases.paths) > 1:
        where += " and " + counted(len(cases.paths) - 1, "more file")
    return where + (f", {cycles_text(cases.cycles)}" if cases.cycles else "")


def cycles_text(cycles: set[int]) -> str:
    """Such as "cycles 3-7, 9"."""
    firsts = sorted(cycle for cycle in cycles if cycle - 1 not in cycles)
    lasts = sorted(cycle for cycle in cycles if cycle + 1 not in cycles)
    spans = [f"{a}-{b}" if b > a else str(a) for a, b in zip(firsts, lasts, strict=True)]
    if len(spans) > _MOST_SPANS:
        spans[_MOST_SPANS - 1 : -1] = ["..."]
    return ("cycles " if len(cycles) > 1 else "cycle ") + ", ".join(spans)
