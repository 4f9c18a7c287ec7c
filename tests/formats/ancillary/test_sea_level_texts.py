"""PSMSL's records, NASA's series and our CSV, as people and spreadsheets save them."""

import csv
import io
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcalt import InputError
from hpcalt.formats.ancillary import nasa_gmsl, psmsl
from hpcalt.formats.results.csv_table import csv_text

MONTHS = """\
  1993.0417;  7012; 0;000
  1993.1250;-99999;00;000
  1993.2083;  7101;20;000
  1993.2917;  7002; 0;001
  1993.9583;  6990; 3;010
"""
CYCLES = """\
HDR a heading
  0  11  1993.01  466881 338409.69    -37.91 89 -37 -36 89 -37 -37 -37
999  12  1993.04   90000  33609.59    -40.95 89 -39 -40 89 -39 -38 -38
  0  13  1993.07  402996 292736.50  99900.00 86 -39 -41 86 -39 -38 -38
  0  14  1993.09  462894 336670.31    -43.38 88 -39 -42 88 -39 -38 -38
"""
SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "decimal comma": lambda text: text.replace(".", ",").encode(),
    "tabs and a title": lambda text: ("My data\n\n" + text.replace(";", "\t")).encode(),
    "true minus": lambda text: text.replace("-", "−").encode(),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_both_readers_give_the_same_however_a_file_was_saved(tmp_path, save):
    (path := tmp_path / "file").write_bytes(save(MONTHS))
    months, level_m = psmsl.read_monthly(path)
    assert (months - 1993 * 12).tolist() == [0, 1, 2, 3, 11]
    np.testing.assert_array_equal(level_m, [7.012, np.nan, np.nan, np.nan, 6.99])
    path.write_bytes(save(CYCLES))
    np.testing.assert_allclose(
        nasa_gmsl.read_series(path), [[1993.01, 1993.09], [-0.03791, -0.04338]]
    )


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (psmsl.read_monthly, " 1993;  7012;N;000", "line 1 reads"),  # annual means
        (psmsl.read_monthly, "1993.0417; 7.012; 0; 000", "line 1 reads"),  # metres
        (psmsl.read_monthly, MONTHS + MONTHS, "line 6 repeats"),
        (psmsl.read_monthly, "Not found", "no months"),
        (psmsl.read_stations, "BREST; 48.4; -4.5; 1", "no stations"),
        (psmsl.read_stations, "1; 148.4; -4.5; BREST", "line 1 reads"),
        (nasa_gmsl.read_series, CYCLES[:-20], "line 5 is not"),
        (nasa_gmsl.read_series, MONTHS, "line 1 is not"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_line(tmp_path, read, text, cause):
    (path := tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        read(path)


def test_the_list_of_stations(tmp_path):
    (path := tmp_path / "filelist.txt").write_text(
        "  155;  21.306667; -157.866667; HONOLULU,\xa0OAHU\x1b    ; 760; 031; N\n", encoding="utf-8"
    )
    assert psmsl.read_stations(path) == {
        "155": psmsl.Station("HONOLULU, OAHU", 21.306667, -157.866667)
    }


@pytest.mark.parametrize("given", ["rlr_monthly", "rlr_monthly/data", ".", "rlr_monthly.zip"])
def test_psmsls_archive_is_read_zipped_or_not(tmp_path, given):
    (data := tmp_path / "rlr_monthly/data").mkdir(parents=True)
    (data / "../filelist.txt").write_text(
        "1; 48.4; -4.5; BREST; 190; 091; N\n5; 53.3; -4.6; Y; 170; 191; Y\n"
    )
    for name, text in {
        "1.rlrdata": MONTHS,
        "1.metdata": MONTHS,
        "5.rlrdata": "",
        "._1.rlrdata": "x",
    }.items():
        (data / name).write_text(text)
    shutil.make_archive(tmp_path / "rlr_monthly", "zip", tmp_path, "rlr_monthly")
    records = psmsl.find_records(tmp_path / given)
    assert {r.name: len(psmsl.read_monthly(r)[0]) for r in records} == {
        "1.rlrdata": 5,
        "5.rlrdata": 0,
    }
    stations = psmsl.read_stations(psmsl.station_list(records[0]))
    assert [station.flagged for station in stations.values()] == [False, True]


def test_a_cut_archive_is_refused(tmp_path):
    (tmp_path / "rlr_monthly.zip").write_bytes(b"PK\3\4")
    with pytest.raises(InputError, match="no whole zip file"):
        psmsl.find_records(tmp_path / "rlr_monthly.zip")


def test_a_station_whose_number_looks_like_a_year_is_no_title(tmp_path):
    (path := tmp_path / "filelist.txt").write_text("My gauges\nof 2 seas\n1993; 1,5; -2; PIER #2\n")
    assert psmsl.read_stations(path) == {"1993": psmsl.Station("PIER #2", 1.5, -2)}


@given(st.text("=+-@;,\t\r\n\"' a#"))
def test_no_text_becomes_a_formula_whatever_the_separator(text):
    written = csv_text(["name", "value"], [[text, 1.5]], {"about": text})
    for separator in ",;\t":
        cells = (c for row in csv.reader(io.StringIO(written), delimiter=separator) for c in row)
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_numbers_stay_numbers_and_missing_ones_are_empty():
    assert csv_text("abc", [[-1.5, np.nan, np.True_]]) == "a,b,c\n-1.5,,1\n"
