"""Warnings of many files become a few sentences."""

import pytest

from hpcalt.ingest.warning_log import WarningLog, cycles_text, mass_rejection


def test_sentences_do_not_depend_on_order_or_ranks():
    notes = [({"a": f"text {n}"}, f"/data/{n}.nc", [n]) for n in (3, 4, 5, 9)]
    whole, first, second = WarningLog(), WarningLog(), WarningLog()
    for k, note in enumerate(notes):
        whole.add(*note)
        (first, second)[k % 2].add(*notes[-1 - k])
    first.update(second)
    assert whole.sentences() == ["text 3 (3.nc and 3 more files, cycles 3-5, 9)"]
    assert first.sentences() == whole.sentences()


def test_many_spans_keep_both_ends():
    assert cycles_text(set(range(1, 40, 2))) == "cycles 1, 3, 5, 7, 9, 11, 13, ..., 39"


@pytest.mark.parametrize(
    ("counts", "start"),
    [
        ({"valid": 40, "rain": 60, "land": 900}, "60 of 100 sea records were rejected for rain"),
        ({"valid": 40, "rain": 30, "spike": 30}, None),
        ({"valid": 10, "ice": 500, "off_track": 500}, None),
        ({"valid": 100, "duplicate": 200}, None),
        ({"valid": 3, "duplicate": 97}, "97 of 100 sea records were rejected for duplicate"),
        ({"valid": 10, "duplicate": 100, "range_rms": 90}, "90 of 100 sea records"),
    ],
)
def test_one_reason_that_removes_most_sea_records(counts, start):
    assert [w[: len(start or "")] for w in mass_rejection(counts)] == ([start] if start else [])
