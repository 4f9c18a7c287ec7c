"""What people type to select, and what it takes."""

from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest

from hpcalt.errors import InputError
from hpcalt.geometry.selection import Selection, time_text
from hpcalt.geometry.timescale import to_seconds


@pytest.mark.parametrize(
    "text",
    [
        "-72/-70/40/42",
        "-72,-70,40,42",
        "[-72, -70, 40, 42]",
        "-72 -70 40 42",
        "−72/−70/40/42",
        "72°W,70w,40N,42N",
    ],
)
def test_regions(text):
    assert Selection.of(text).region == (-72, -70, 40, 42)


@pytest.mark.parametrize(
    ("given", "first", "after"),
    [
        (2016, (2016, 1, 1), (2017, 1, 1)),
        ("2016-02", (2016, 2, 1), (2016, 3, 1)),
        ("2016/9/3", (2016, 9, 3), (2016, 9, 4)),
        (date(2016, 12, 31), (2016, 12, 31), (2017, 1, 1)),
        ("2016-09-03 12:30Z", (2016, 9, 3, 12, 30), (2016, 9, 3, 12, 31)),
        (np.datetime64("2016-09"), (2016, 9, 1), (2016, 10, 1)),
    ],
)
def test_a_time_is_included_whole(given, first, after):
    for form in (given, time_text(given)):
        chosen = Selection.of(start=form, end=form)
        edges_s = [to_seconds(datetime(*edge, tzinfo=UTC)) for edge in (first, after)]
        assert [chosen.start_s, chosen.stop_s] == edges_s
        assert chosen.during(np.array([*edges_s, np.nan])).tolist() == [True, False, False]


def test_a_time_zone_is_honoured():
    noon = datetime(2016, 9, 3, 12, tzinfo=timezone(timedelta(hours=2)))
    assert time_text(noon) == "2016-09-03T10:00:00"


def test_cycles_and_passes():
    for given in ("21-23", "21 - 23", "21..23", "21/23", [21, 23], "21,22,23", range(21, 24)):
        assert Selection.of(cycles=given).cycles == (21, 23)
    assert Selection.of(cycles=0).cycles == (0, 0)
    chosen = Selection.of("170/-170/0/5", "2016-09", 2017, "21", "243, 1-3,126")
    assert chosen.takes_cycle(np.arange(20, 23)).tolist() == [False, True, False]
    assert chosen.takes_pass(np.array([3, 4, 243])).tolist() == [True, False, True]
    assert str(chosen) == (
        "region 170/190/0/5 from 2016-09-01 to 2017-12-31 cycles 21 passes 1-3,126,243"
    )
    assert Selection.of(passes=[126, 243]).passes == (126, 243)
    assert Selection().is_everything and Selection().takes_pass(7) and not chosen.is_everything


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"region": "40N/42N/72W/70W"}, "west/east/south/north"),
        ({"region": "-72W/-70W/40/42"}, "west/east/south/north"),
        ({"start": "2002-02-30"}, "not a time"),
        ({"start": "03/09/2016"}, "not a time"),
        ({"start": 2016.5}, "not a time"),
        ({"end": np.datetime64("NaT")}, "not a time"),
        ({"start": 2003, "end": 2002}, "before the start"),
        *(({"cycles": c}, "range of cycles") for c in ("22-21", [22, 21], "1,3,5", "", 1.5, True)),
        *(({"passes": p}, "list of passes") for p in (0, "9-3", "odd", [], "1-99999")),
    ],
)
def test_mistakes_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Selection.of(**given)
