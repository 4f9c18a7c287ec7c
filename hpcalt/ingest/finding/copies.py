"""Choose among files that hold the same measurements."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from hpcalt.ingest.input_file import Entry, Skipped, Span

# Two versions of a pass may cut it, and time its records, this differently.
_SLACK_S = 0.6


class Offer(NamedTuple):
    """What a file holds of one pass."""

    entry: Entry
    records: int
    span_s: Span


def _rank(entry: Entry) -> tuple[Any, ...]:
    """The later version, the fuller copy, the one of known standard, the one that is not packed."""
    known = _is_lettered(entry.baseline)
    return entry.preference, entry.fullness, known, not entry.packed, entry.name, entry.path


def _is_lettered(baseline: str) -> bool:
    return baseline[:1].isalpha() and baseline[1:2] in ("", " ")


def _as_their_like(entries: list[Entry]) -> list[Entry]:
    """A renamed file ranks with those that kept their names, so that no cut displaces it."""
    names = named_products(entries)
    best: dict[tuple[str, str], tuple[Any, ...]] = {}
    for entry in entries:
        key = entry.satellite, entry.product
        best[key] = max(best.get(key, ()), entry.preference)
    return [
        entry
        if (name := names[entry.title, entry.baseline]) == entry.product
        else replace(entry, preference=best.get((entry.satellite, name), entry.preference))
        for entry in entries
    ]


def _why_better(better: Entry, other: Entry) -> Skipped:
    if better.preference != other.preference:
        what = "is a later version" if better.title == other.title else "is a preferred product"
    else:
        what = "is a fuller copy" if better.fullness > other.fullness else "holds the same records"
    return Skipped(other.path, f"{better.path} {what}")


def best_of_pass(offers: list[Offer]) -> tuple[list[Entry], list[Skipped]]:
    """Of the files that hold a pass: those to read, and the rest.

    One version is read, so that no step arises within the pass. Where the files to read overlap,
    the first one wins.
    """
    if len(offers) == 1:
        return [offers[0].entry], []
    # A file that only brushes the pass cannot displace one that covers it.
    alike = _as_their_like([offer.entry for offer in offers])
    offers = [offer._replace(entry=entry) for offer, entry in zip(offers, alike, strict=True)]
    most = max(offer.records for offer in offers)
    offers = sorted(offers, key=lambda offer: _rank(offer.entry), reverse=True)
    best = next(offer.entry for offer in offers if 10 * offer.records >= most)
    taken: list[Offer] = []
    superseded = []
    for offer in offers:
        cover = _Cover()
        for other in taken:
            if _displaces(other.entry, offer.entry):
                cover.add(other.entry, (other.span_s,))
        same_version = offer.entry.preference == best.preference
        if better := cover.holder_of((offer.span_s,)) if same_version else best:
            superseded.append(_why_better(better, offer.entry))
        else:
            taken.append(offer)
    return [offer.entry for offer in taken], superseded


def _displaces(entry: Entry, other: Entry) -> bool:
    """Plain copies of one rank are joined instead, as each may have heights that the other lacks."""
    same_package = bool(other.package) and entry.package == other.package
    better_known = _is_lettered(entry.baseline) > _is_lettered(other.baseline)
    return entry.fullness > other.fullness or other.packed or same_package or better_known


def best_in_time(entries: list[Entry]) -> tuple[list[Entry], list[Skipped]]:
    """The same choice for any orbit: a satellite's best file at each moment.

    Gives the files to read, with `superseded_s` where they give way to another, and the rest.
    """
    chosen, superseded = [], []
    covers: dict[str, _Cover] = defaultdict(_Cover)
    for entry in sorted(_as_their_like(entries), key=_rank, reverse=True):
        cover = covers[entry.satellite]
        if better := cover.holder_of(entry.spans_s):
            superseded.append(_why_better(better, entry))
        else:
            chosen.append(replace(entry, superseded_s=cover.within(entry.spans_s)))
            cover.add(entry, entry.spans_s)
    return chosen, sorted(superseded, key=str)


def named_products(entries: Iterable[Entry]) -> dict[tuple[str, str], str]:
    """A name for each title and baseline. A renamed file takes that of its like.

    CNES's flat products give the letter of their standard only in the file's name.
    """
    products = {(entry.title, entry.baseline): entry.product for entry in entries}
    lettered = {
        (title, baseline[2:]): product
        for (title, baseline), product in sorted(products.items())
        if _is_lettered(baseline)
    }
    return products | {key: lettered[key] for key in products.keys() & lettered.keys()}


class _Cover:
    """The stretches of time that the files taken so far hold: in order, and apart."""

    def __init__(self) -> None:
        self._firsts_s: list[float] = []
        self._lasts_s: list[float] = []
        self._holders: list[Entry] = []

    def _meeting(self, first_s: float, last_s: float) -> slice:
        return slice(bisect_left(self._lasts_s, first_s), bisect_right(self._firsts_s, last_s))

    def add(self, entry: Entry, spans_s: tuple[Span, ...]) -> None:
        for first_s, last_s in spans_s:
            met = self._meeting(first_s - _SLACK_S, last_s + _SLACK_S)
            self._firsts_s[met] = [min([first_s - _SLACK_S, *self._firsts_s[met]])]
            self._lasts_s[met] = [max([last_s + _SLACK_S, *self._lasts_s[met]])]
            self._holders[met] = self._holders[met][:1] or [entry]

    def within(self, spans_s: tuple[Span, ...]) -> tuple[Span, ...]:
        """The stretches that meet any of `spans_s`."""
        found = (
            pair
            for met in (self._meeting(*span_s) for span_s in spans_s)
            for pair in zip(self._firsts_s[met], self._lasts_s[met], strict=True)
        )
        return tuple(pair for pair, _ in groupby(found))

    def holder_of(self, spans_s: tuple[Span, ...]) -> Entry | None:
        """If all of `spans_s` is covered, a file that holds some of it."""
        for first_s, last_s in spans_s:
            at = bisect_right(self._firsts_s, first_s) - 1
            if at < 0 or self._lasts_s[at] < last_s:
                return None
        return self._holders[at]
