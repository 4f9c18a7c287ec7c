"""Tables as people save them give the same values, or a message that names the line."""

import numpy as np
import pytest
from altering import JASON2, stacked
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcalt import InputError
from hpcalt.formats.ancillary.correction_table import read_named, read_series

DAY_1993_S = 1096 * 86400


def series(folder, content, column=None, encoding="utf-8"):
    (folder / "t.txt").write_bytes(content.encode(encoding))
    return read_series(folder / "t.txt", column)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    found = series(
        tmp_path, end.join(["Dérive été", "cycle;dérive (mm)", "1;-1.5", "2;2"]), None, encoding
    )
    assert (found.values.tolist(), found.units) == ([-1.5, 2], "mm")


@pytest.mark.parametrize(
    "content",
    [
        "1 -1.5\n2 2\n4 0.25",
        "  001   -1.500\n  002   +2.000\n  004    .250\n",
        "cycle,value\n1,-1.5\n2,2\n3,\n4,2.5e-1\n",
        "sep=;\ncycle;value\n1;-1,5\n2;2\n3;#N/A\n4;0,25\n;\n;\n",
        "1\t-1,5\n2\t2\n\n4\t0,25\t\t\n",
        "1 -1,5\n2 2\n4 0,25\n",
        '"cycle","value"\n"1","-1,5"\n"2","2"\n"4","0,25"\n',
        "1, \N{MINUS SIGN}1.5\n2, 2\n4, 0.25D0\n",
        "1992 - 2002 range calibration, version 2\n\nCycle Value\n----- -----\n4 0.25\n1 -1.5\n2 2\n2 2\n",
        "Calibration,,\n,,\ncycle,value,\n1.0,-1.5,\n2.0,2,\n"
        "cycle,value,\n4.0,0.25,\n,,\nSource: a report,,\n",
        "# cycle value\n1 -1.5 # launch\n% 3 9.9\n2 2\n3 NaN\n4 0.25\nTotal 0.75\n",
        "value,Remarks,cycle\n-1.5,launch,1\n2,,2\n,none,3\n0.25,a b,4\n",
        "cycle value\n# checked twice\n<b>1</b> -1.5\n2 2\n4 0.25\n",
        "Range drift by cycle\nvalue cycle\n-1.5 1\n2 2\n0.25 4\n",
        "Range drift by cycle\n1 -1.5\n2 2\n4 0.25\n",
        ";cycle;value\n;1;-1.5\n;2;2\n;4;0.25\n",
        "| cycle | value |\n|---|---|\n| 1 | -1.5 |\n| 2 | 2 |\n| 4 | 0.25 |\n",
    ],
)
def test_layouts(tmp_path, content):
    found = series(tmp_path, content)
    assert found.by_cycle and (found.keys.tolist(), found.values.tolist()) == (
        [1, 2, 4],
        [-1.5, 2, 0.25],
    )
    assert np.isnan(found.at(3, np.zeros(1))) and found.at(4, np.zeros(1)) == 0.25


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("1993-01-02", 36), ("1993/1/2", 36), ("19930102", 36), ("02.01.1993", 36),
        ("1993-01-02 00:00:00", 36),
        ("1993-01-02 06:30", 30.5), ("1993-01-02T06:30:00.000Z", 30.5), ("1993.2", 73 * 24),
    ],
)  # fmt: skip
@pytest.mark.parametrize("mark", [" ", ",", ";"])
def test_dates(tmp_path, date, hours, mark):
    found = series(tmp_path, f"date{mark}hPa\n{date}{mark}1011.5\n")
    assert not found.by_cycle and found.values.tolist() == [1011.5]
    assert found.keys[0] == pytest.approx(DAY_1993_S + hours * 3600, abs=0.01)


def test_values_are_interpolated_but_not_extrapolated(tmp_path):
    found = series(tmp_path, "1993-01-01 10\n1993-01-03 20\n1993-03-01 20\n")
    time_s = DAY_1993_S + 86400 * np.array([-0.1, 0.1, 1.5, 20, 59.9, 60.1])
    np.testing.assert_array_equal(found.at(0, time_s), [np.nan, 10, 15, 20, 20, np.nan])
    assert np.isnan(found.at(0, time_s, 10 * 86400)).tolist() == [
        True,
        False,
        False,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    "top",
    ["cycle,drift_cm", "cycle,drift\n-,cm", "cycle,drift\n,[cm]", "cycle,cm", "Drift,v2\ncycle,cm"],
)
def test_units(tmp_path, top):
    assert series(tmp_path, f"{top}\n1,2\n").units == "cm"


def test_a_column_by_number_or_heading(tmp_path):
    content = "Cycle  Old (cm)  New (mm)\n1  5  7\n"
    assert [
        (s.values[0], s.units) for s in (series(tmp_path, content, c) for c in (2, "new (mm)"))
    ] == [(5, "cm"), (7, "mm")]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        ("1\n2\n", "one column"),
        ("1 2 3\n2 2 3\n", "3 columns"),
        ("1,1,5\n2,2,5\n", "decimal comma"),
        ("cycle,mm\n1,1,5\n2,2,5\n", "decimal comma"),
        ("1,1,5\n2,2\n", "line 2"),
        ("1 2.O\n2 3\n", "line 1.*'2.O' is not a number"),
        ("1;2 mm\n2;3 mm\n", "line 1.*no unit"),
        ("1;1,011.5\n", "thousands"),
        ("cycle,mm\n1,about 2\n2,3\n", "line 2.*not a number"),
        ("1 about 2\n2 3\n", "line 2.*2 cells"),
        ("1;2\n;3\n2;4\n", "line 2"),
        ("1 2\n2 inf\n", "line 2"),
        ("l 2\n2 3\n", "line 1"),
        ("1 2\nx 3\n", "line 2"),
        ("1 2\nsee below\n3 4\n", "line 2"),
        ("1 2\n1 3\n", "line 2.*another value"),
        ("01/02/1993 1011\n", "line 1.*1993-01-31"),
        ("33970 1011\n", "unclear"),
        ("1993-02-30 1011\n", "unclear"),
        ("1 2\n1993-02-03 1011\n", "mixed"),
        ("1 nan\n", "no values"),
        ("1 -999\n", "no values"),
        ("PK\x03\x04", "spreadsheet"),
        ("<!DOCTYPE html><html><body>Sign in</body></html>", "web page"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=rf"t\.txt.*{words}"):
        series(tmp_path, content)


@pytest.mark.parametrize(
    "fill", ["-999", "999.9", "9999", "-9999.0", "-999.99", "99.99", "-99", "32767", "9.96921e36"]
)
def test_a_fill_value_is_a_missing_one(tmp_path, fill):
    found = series(tmp_path, f"cycle,bias (mm)\n225,1\n226,{fill}\n227,-2\n")
    assert (found.keys.tolist(), found.values.tolist()) == ([225, 227], [1, -2])


@pytest.mark.parametrize("values", [[97, 99, 102], [996, 999, 1003], [99], [-9.99, -4, 12]])
def test_nines_among_their_like_are_values(tmp_path, values):
    rows = "".join(f"{cycle} {value}\n" for cycle, value in enumerate(values, 1))
    assert series(tmp_path, rows).values.tolist() == values


def test_a_fill_value_does_not_move_its_cycle(real_data, tmp_path):
    (tmp_path / "bias.csv").write_text("cycle,bias (mm)\n225,1\n226,-999\n227,1\n")
    config = {"corrections": {"add": {"instrument_bias": tmp_path / "bias.csv"}}}
    clean, found = stacked(real_data / JASON2), stacked(real_data / JASON2, config=config)
    np.testing.assert_array_equal(found.sla, clean.sla)
    assert any("bias.csv" in warning for warning in found.summary["warnings"])


def test_named_rows_follow_their_heading(tmp_path):
    (tmp_path / "t.csv").write_text(
        "TOPEX and Poseidon coefficients\nname,B,A\nTopex,2,1\nTOPEX side B,4,3\n"
    )
    found = read_named(tmp_path / "t.csv", ("topex", "topex_side_b"), ("a", "b"))
    assert {name: values.tolist() for name, values in found.items()} == {
        "topex": [1, 2],
        "topex_side_b": [3, 4],
    }


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [*'12.,;\t "\n\n-#e|:\0²', "1993-01-01", "nan", "1e999", "cycle", "1993.5"]
        ),
        max_size=30,
    )
)
def test_any_text_gives_finite_values_or_a_clear_error(tmp_path, pieces):
    try:
        found = series(tmp_path, "".join(pieces))
    except InputError as error:
        assert "t.txt" in str(error)
    else:
        assert np.isfinite(found.values).all() and np.all(np.diff(found.keys) > 0)
