"""Choose among files that hold the same measurements."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import replace
from itertools import groupby

from hpcalt.ingest.input_file import Entry, Skipped, Span

# Two versions of a pass may cut it, and time its records, this differently.
_SLACK_S = 0.6


def best_of_pass(offers: list[tuple[int, Entry]]) -> tuple[list[Entry], list[Skipped]]:
    """From the files that hold a pass, each with its count of records: those to read, and the rest.

    Where the files to read overlap, the first one wins.
    """
    # A file that only brushes the pass cannot displace one that covers it.
    most = max(count for count, _ in offers)
    best = max(entry.preference for count, entry in offers if 10 * count >= most)
    files = [entry for _, entry in offers if entry.preference == best]
    files.sort(key=lambda entry: (entry.name, entry.path), reverse=True)
    reason = f"{files[0].path} is a later version"
    return files, [Skipped(entry.path, reason) for _, entry in offers if entry.preference != best]


def best_in_time(entries: list[Entry]) -> tuple[list[Entry], list[Skipped]]:
    """The same choice for any orbit: a mission's best file at each moment.

    Gives the files to read, with `superseded_s` where they give way to another, and the rest.
    """
    chosen, superseded = [], []
    covers: dict[str, _Cover] = defaultdict(_Cover)
    ranked = sorted(entries, key=lambda e: (e.preference, e.name, e.path), reverse=True)
    for entry in ranked:
        cover = covers[entry.mission]
        if entry.spans_s and (better := cover.holder_of(entry.spans_s)):
            superseded.append(Skipped(entry.path, f"{better} holds the same records"))
        else:
            chosen.append(replace(entry, superseded_s=cover.within(entry.spans_s)))
            cover.add(entry)
    return chosen, sorted(superseded, key=str)


class _Cover:
    """The stretches of time that the files taken so far hold: in order, and apart."""

    def __init__(self) -> None:
        self._firsts_s: list[float] = []
        self._lasts_s: list[float] = []
        self._paths: list[str] = []

    def _meeting(self, first_s: float, last_s: float) -> slice:
        return slice(bisect_left(self._lasts_s, first_s), bisect_right(self._firsts_s, last_s))

    def add(self, entry: Entry) -> None:
        for first_s, last_s in entry.spans_s:
            met = self._meeting(first_s - _SLACK_S, last_s + _SLACK_S)
            self._firsts_s[met] = [min([first_s - _SLACK_S, *self._firsts_s[met]])]
            self._lasts_s[met] = [max([last_s + _SLACK_S, *self._lasts_s[met]])]
            self._paths[met] = self._paths[met][:1] or [entry.path]

    def within(self, spans_s: tuple[Span, ...]) -> tuple[Span, ...]:
        """The stretches that meet any of `spans_s`."""
        found = (
            pair
            for met in (self._meeting(*span_s) for span_s in spans_s)
            for pair in zip(self._firsts_s[met], self._lasts_s[met], strict=True)
        )
        return tuple(pair for pair, _ in groupby(found))

    def holder_of(self, spans_s: tuple[Span, ...]) -> str | None:
        """If all of `spans_s` is covered, a file that holds some of it."""
        for first_s, last_s in spans_s:
            at = bisect_right(self._firsts_s, first_s) - 1
            if at < 0 or self._lasts_s[at] < last_s:
                return None
        return self._paths[at]
