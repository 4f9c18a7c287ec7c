"""Text tables of tracks give the heights that they hold, or a message that names the cause."""

import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from altering import stacked
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcalt
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.detect import read_file
from hpcalt.formats.source import ReadOptions

START = datetime(2024, 1, 22, 5, 30, 28)
START_S = 12439 * 86400 + 19828  # since 1990
LATITUDE, LONGITUDE = [40.0, 40.05, 40.1], [-70.5, -70.47, -70.44]
SLA_M = [0.125, -0.05, 0.2]
ROWS = list(zip(range(3), LATITUDE, LONGITUDE, SLA_M, strict=True))
BY_NUMBER = {"time": 1, "latitude": 2, "longitude": 3, "anomaly": 4}


def table(top, row, bottom=""):
    """`row` is a format of k, t (a datetime), lat, lon and h, with cm and mm for h in those units."""
    lines = (
        row.format(
            k=k, t=START + timedelta(seconds=k), lat=lat, lon=lon, h=h, cm=100 * h, mm=1e3 * h
        )
        for k, lat, lon, h in ROWS
    )
    return top + "\n".join(lines) + "\n" + bottom


def read(folder, text, name="t.csv", encoding="utf-8", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return read_file(folder / name, ReadOptions(**options))


def assert_right(records, sla_m=SLA_M):
    np.testing.assert_allclose(records.time_s - START_S, [0, 1, 2], atol=1e-3)
    np.testing.assert_allclose(records.latitude_deg, LATITUDE)
    np.testing.assert_allclose(records.longitude_deg, np.add(LONGITUDE, 360))
    np.testing.assert_allclose(records.anomaly_m(), sla_m, atol=1e-12)


ISO = "{t:%Y-%m-%dT%H:%M:%S}"
PLAIN = table("time,lat,lon,sla\n", ISO + ",{lat},{lon},{h}")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("40.05", "\uff14\uff10.05") + "Total,120.15,-211.41,0.275\n",
        table("time,lat,lon,sla\n", "{t:%d-%b-%Y %H:%M:%S},{lat},{lon},{h}"),
        "datenum lat lon sla\n"
        + "".join(f"{739273 + (19828 + k) / 86400!r} {y} {x} {h}\n" for k, y, x, h in ROWS),
        table(
            "time,latitude,longitude,sla\nUTC,degrees_north,degrees_east,cm\n",
            ISO + "Z,{lat},{lon},{cm}",
        ),
        table(",SSHA [mm],Longitude,Latitude,Time\n", "{k},{mm},{lon},{lat},{t}+00:00"),
        table("Pass 126, cycle 3, 40 to 42 N\n\n# time lat lon sla_cm\n", "{t} {lat} {lon} {cm}"),
        table("date time lat lon sla\n", "{t:%Y/%m/%d %H:%M:%S}  {lat}\t{lon} {h} # fine"),
        table(
            "Date;Time;Lat;Lon;Sea level anomaly (m)\n",
            "{t:%d.%m.%Y;%H:%M:%S};{lat};{lon};{h}",
            ";;;;\n",
        ),
        table(
            "time\tlat\tlon\tsla\n", "{t}\t{lat}\t{lon}\t{h}", "\nSource: a report of 2024\n"
        ).replace(".", ","),
        table('"time","lat","lon","sla"\n', '"{t}","{lat}","{lon}","{h}"').replace(".", ","),
        table(
            "time (seconds since 2024-01-22 05:30:00) lat lon sla\n", "{k}.0e0 {lat} {lon} {h}"
        ).replace("05:30:00", "05:30:28"),
        table(
            "# time is in seconds since 2024-01-22 05:30:28\ntime, lat, lon, sla\n",
            "{k}, {lat}, {lon}, {h}",
        ),
        table(
            "year month day hour minute second lat lon sla\n",
            "{t:%Y %m %d %H %M %S} {lat} {lon} {h}",
        ),
        table("time lat lon sla\n", "{t:%Y%m%d%H%M%S} {lat} {lon} {h}").replace(
            "-", "\N{MINUS SIGN}"
        ),
        table(
            "time,lat,lon,sla_filtered,sla_unfiltered\n",
            "2024-01-22T07:{t:%M:%S}+02:00,{lat},{lon},0,{h}",
        ),
        "mjd,lat,lon,sla\n"
        + "".join(f"{60331 + (19828 + k) / 86400!r},{y},{x},{h}\n" for k, y, x, h in ROWS),
    ],
)
def test_layouts(tmp_path, text):
    found = read(tmp_path, text)
    assert_right(found)
    assert found.header.warnings == {}


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n")]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert_right(read(tmp_path, ("Été\n" + PLAIN).replace("\n", end), encoding=encoding))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            table("", "{k} {lat} {lon} {cm}"),
            {"columns": BY_NUMBER, "length_units": "cm", "time_units": f"seconds since {START}"},
        ),
        (
            table("when,y,x,h\n", "{t:%d/%m/%Y %H:%M:%S},{lat},{lon},{h}"),
            {
                "columns": dict(zip(BY_NUMBER, ("when", "y", "x", "h"), strict=True)),
                "time_units": "%d/%m/%Y %H:%M:%S",
            },
        ),
        (
            table("time,lat,lon,sla,ours\n", ISO + ",{lat},{lon},0,{h}"),
            {"columns": {"anomaly": "ours"}},
        ),
        # Settings that are meant for other files of the run do not overrule a heading.
        (
            table("lon,lat,time,sla (m)\n", "{lon},{lat},{t},{h}"),
            {"columns": BY_NUMBER, "length_units": "cm"},
        ),
    ],
)
def test_named_columns_and_units(tmp_path, text, options):
    assert_right(read(tmp_path, text, **options))


@pytest.mark.parametrize("fill", ["", "NaN", "#N/A", "-999", "9999.0", "99.999", "*****", "1e20"])
@pytest.mark.parametrize("row", [0, 1])
def test_a_missing_height(tmp_path, fill, row):
    found = read(tmp_path, PLAIN.replace(f",{SLA_M[row]}\n", f",{fill}\n"))
    assert_right(found, np.where(np.arange(3) == row, np.nan, SLA_M))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("", "{k} {lat} {lon} {h}"), "4 columns with no heading.*input.columns"),
        (PLAIN.replace("sla", "sst"), "time, lat, lon, sst, in which no anomaly"),
        (table("time,lat,lon,sla\n", "{k},{lat},{lon},{h}"), "input.time_units"),
        (
            table("time,lat,lon,sla\n", "{t:%d/%m/%Y %H:%M:%S},{lat},{lon},{h}"),
            "line 2.*no clear date",
        ),
        (table("time,lat,lon,sla\n", ISO + ",{lat},{lon},{cm}"), "input.length_units"),
        ("Heights in cm\n" + PLAIN, "speaks of cm"),
        (PLAIN.replace("sla", "sla (ft)"), "'ft'"),
        (PLAIN.replace(".", ","), "decimal comma"),
        (PLAIN.replace("40.0,-70.5,", "40 North,70.5 West,"), "line 2.*not a number"),
        (PLAIN.replace("40.1,-70.44,", "40 North,70.4 West,"), "line 4.*not a number"),
        (PLAIN.replace("-0.05", "-O.05"), "line 3.*not a number"),
        (PLAIN.replace(",-70.44,0.2", ",-7"), "line 4 has 3 cells"),
        (PLAIN.replace("0.125\n", "0.125\nsee page 2\n"), "line 3.*no row"),
        (table("time,lat,lon,sla,sla\n", ISO + ",{lat},{lon},{h},0"), "two columns named 'sla'"),
        (table("time,lat,lon,sla\n", "{t:%Y-%m-%d},{lat},{lon},{h}"), "share a time"),
        (table("time,lon,lat,sla\n", ISO + ",{lat},289.5,{h}"), "beyond 90"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    with pytest.raises(UnreadableFileError, match=rf"t\.csv.*{words}"):
        read(tmp_path, text)


def test_times_in_the_wrong_unit_are_noticed(tmp_path):
    text = table("time,lat,lon,sla\n", "{k},{lat},{lon},{h}")
    found = read(tmp_path, text, time_units="minutes since 2024-01-01")
    assert "100% of the steps" in found.header.warnings["impossible_steps"]


def test_a_column_of_missions(tmp_path):
    rows = table("", ISO + ",j3,{lat},{lon},{h}\n" + ISO + ",Sentinel-3A,-{lat},10,0.5")
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(f"time,mission,lat,lon,sla\n{rows}".encode()))
    found = hpcalt.read(tmp_path / "t.csv.gz")
    assert found.mission.values.tolist() == ["jason3"] * 3 + ["sentinel3a"] * 3
    assert found.sla.values.tolist() == [*SLA_M, 0.5, 0.5, 0.5]


CMEMS_TOP = (
    "variable,platform_id,platform_type,time,longitude,latitude,depth,pressure,"
    "is_depth_from_producer,value,value_qc,institution,doi,product_doi\n"
)


def cmems_rows(variable, value, platform="cmems_obs-sl_glo_phy-ssh_my_j3-l3-duacs_PT1S"):
    return table("", f'{variable},{platform},,{ISO}Z,{{lon}},{{lat}},0.0,,1,{value},,"CLS, CNES",,')


def test_cmems_in_long_form(tmp_path):
    dac = "".join(reversed(cmems_rows("dac", "0.0{k}").splitlines(keepends=True)))
    text = CMEMS_TOP + dac + cmems_rows("sla_filtered", 0) + cmems_rows("sla_unfiltered", "{h}")
    found = read(tmp_path, text)
    assert_right(found)
    assert (found.header.mission, found.header.timeliness) == ("j3", 2)
    without_dac = read(tmp_path, text, skip=frozenset({"inverse_barometer"}))
    assert_right(without_dac, np.add(SLA_M, [0, 0.01, 0.02]))
    assert_right(read(tmp_path, text, columns={"anomaly": "sla_filtered"}), [0, 0, 0])
    with pytest.raises(UnreadableFileError, match="ocean_tide cannot be changed"):
        read(tmp_path, text, skip=frozenset({"ocean_tide"}))
    with pytest.raises(UnreadableFileError, match="no sla_unfiltered, but dac"):
        read(tmp_path, CMEMS_TOP + dac)


def test_delayed_time_csv_beats_near_real_time(tmp_path):
    for kind, value in (("my", "{h}"), ("nrt", 0.3)):
        name = f"cmems_obs-sl_glo_phy-ssh_{kind}_s6a-lr-l3-duacs_PT1S_sla.csv"
        (tmp_path / name).write_text(CMEMS_TOP + cmems_rows("SLA_FILTERED", value, "7"))
    found = hpcalt.read(tmp_path)
    assert found.sla.values.tolist() == SLA_M and found.attrs["mission"] == "sentinel6a"


def test_records_within_one_whole_second_keep_times_of_their_own(tmp_path):
    rows = (f"2024-01-22T05:30:{28 + k // 5}Z,{40 + k / 100},10,0.1\n" for k in (*range(10), 9))
    found = read(tmp_path, "time,lat,lon,sla\n" + "".join(rows))
    np.testing.assert_allclose(found.time_s - START_S, np.r_[:10, 9] / 5, atol=1e-6)


def rads(satellite, time_column, time, pass_number=614):
    top = (
        f"# RADS_ASC\n# Satellite = {satellite}\n# Cycle     = 178\n# Pass      = {pass_number:04}\n"
        f"# Equ_time  = {START_S + 1826 * 86400:.6f} ({START})\n# Col  1    = {time_column}\n"
        "# Col  2    = latitude [degrees_north]\n# Col  3    = longitude [degrees_east]\n"
        "# Col  4    = Ku-band significant wave height [m]\n# Col  5    = sea level anomaly [m]\n"
    )
    return table(top, time + " {lat:10.6f} {lon:11.6f} NaN {h:8.4f}", "# mean : 178 0614 3\n\n")


@pytest.mark.parametrize(
    ("column", "time"),
    [
        ("time relative to equator crossing [s]", "{k:.6f}"),
        ("time [yymmddhhmmss]", "{t:%y%m%d%H%M%S.000}"),
    ],
)
def test_rads_times_and_satellites(tmp_path, column, time):
    text = rads("CRYOSAT2", column, time)
    assert_right(read(tmp_path, text, "c2.asc"))
    (tmp_path / "two.asc").write_text(text + rads("HY-2A", column, time, 7))
    found = hpcalt.read(tmp_path / "two.asc")
    assert found.pass_number.values.tolist() == [614] * 3 + [7] * 3
    for cut in (text[: text.index("0.2000") + 3], text + "# RADS_ASC\n# Sat"):
        with pytest.raises(UnreadableFileError, match="cut short"):
            read(tmp_path, cut, "cut.asc")


@pytest.mark.parametrize(
    ("name", "mission", "cycle", "first_pass"),
    [("j3", "jason3", 364, 209), ("s3a", "sentinel3a", 108, 260), ("c2", "cryosat2", 178, 614)],
)
def test_a_real_day_of_rads(real_data, name, mission, cycle, first_pass):
    path = real_data / "downloads" / "rads" / f"{name}_240122.asc"
    found, (time_s, latitude, longitude, sla_m) = hpcalt.read(path), np.loadtxt(path).T
    since_s = (found.time.values - np.datetime64("1985-01-01")) / np.timedelta64(1, "s")
    np.testing.assert_allclose(since_s, time_s, rtol=0, atol=2e-6)
    np.testing.assert_allclose([found.latitude, found.longitude], [latitude, longitude % 360])
    np.testing.assert_array_equal(found.sla, sla_m)
    assert found.attrs["mission"] == mission and not found.flags.any()
    assert (found.cycle[0], found.pass_number[0]) == (cycle, first_pass)


def test_a_real_day_of_rads_is_stacked(real_data):
    path = real_data / "downloads" / "rads" / "j3_240122.asc"
    found, sla_m = stacked(path), np.loadtxt(path)[:, 3]
    assert (found.summary["track"], found.summary["warnings"]) == ("topex_interleaved", [])
    assert found.passes.tolist() == list(range(208, 234))
    assert np.isfinite(found.sla).sum() > 0.97 * len(sla_m)
    assert np.nanmean(found.sla) == pytest.approx(sla_m.mean(), abs=5e-4)


def test_the_real_table_of_four_satellites(real_data):
    (path,) = (real_data / "mediterranean-2014").glob("ADT_*.dat")
    naming = {"columns": "lon,lat,time,sla", "time_units": "days since 1950-01-01"}
    found, rows = hpcalt.read(path, {"input": naming}), np.loadtxt(path)
    np.testing.assert_array_equal(found.sla, rows[:, 3])
    np.testing.assert_array_equal(np.diff(found.file_index) > 0, np.diff(rows[:, 2]) < 0)
    assert found.sizes["file"] == 4 and str(found.time.values[0]).startswith("2014-05-15T04:12:04")
    assert "absolute dynamic topography" in found.attrs["warnings"]


def test_one_satellite_sorted_by_pass_is_not_split(tmp_path):
    rows = (
        f"{day * 86400 + k},{40 + k / 20},{day},0.1\n" for day in (0, 10, 3, 13) for k in range(3)
    )
    text = "time (seconds since 2024-01-01),lat,lon,sla\n" + "".join(rows)
    assert len(read(tmp_path, text)) == 12


@settings(max_examples=150)
@given(st.data())
def test_any_slip_gives_records_or_a_clear_error(tmp_path, data):
    sound = (
        PLAIN,
        CMEMS_TOP + cmems_rows("sla", "{h}"),
        rads("SARAL", "time wrt equator (s)", "{k}"),
    )
    text = data.draw(st.sampled_from(sound))
    for _ in range(data.draw(st.integers(1, 4))):
        at, lost = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 6))
        slip = data.draw(st.sampled_from([*',;\t "\n#.:-([', "", "nan", "1e999", "lat"]))
        text = text[:at] + slip + text[at + lost :]
    try:
        found = read(tmp_path, text)
    except UnreadableFileError as error:
        assert "damaged" not in error.reason  # which would hide a fault of the reader
    else:
        assert len(found) <= 4 and not np.isinf(found.anomaly_m()).any()
