"""Gather the warnings of many files or passes into a few sentences."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hpcalt.ingest.missions import UNNUMBERED
from hpcalt.text import counted

_MOST_SPANS = 8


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

    def sentences(self) -> list[str]:
        """One for each kind, with the files and cycles that it concerns."""
        return [f"{cases.first[1]} ({_where(cases)})" for _, cases in sorted(self._kinds.items())]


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
