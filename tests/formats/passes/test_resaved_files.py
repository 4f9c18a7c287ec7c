"""What xarray, NCO and spreadsheets do to real files leaves no wrong height unannounced."""

import netCDF4
import numpy as np
import pytest
from altering import JASON2, NASA_SSH, Copy, read_edited, stacked, stored, write_grid

import hpcalt
from hpcalt.formats.ancillary.correction_table import read_series
from hpcalt.formats.fill_values import is_fill
from hpcalt.formats.units import length_factor, time_scale

LEVEL3 = "DT Jason-3 Global Ocean Along track SSALTO/DUACS Sea Surface Height L3 product"
GPS_OGDR = "downloads/jason3-ogdr-f/JA3_GPSOPR_2PfS174_018_20201029_121148_20201029_140842.nc"


@pytest.fixture(scope="module")
def track(real_data):
    """Times, positions and anomalies of 50 minutes of Jason-3."""
    names = "time", "latitude", "longitude", "ssh", "nasa_flag"
    *columns, flag = stored(real_data / NASA_SSH, *names)
    return np.array(columns)[:, :3000][:, flag[:3000] == 0]


def anomalies(track, values, units, **attributes):
    file = Copy(attributes={"platform": "Jason-3", **attributes})
    file.put("time", track[0], units="seconds since 1990-01-01")
    return file.put("latitude", track[1]).put("longitude", track[2]).put("SLA", values, units=units)


@pytest.mark.parametrize("title", ["", LEVEL3])
@pytest.mark.parametrize(
    ("fill", "units", "kind"),
    [(-999, "mm", "i2"), (999.9, "mm", "f4"), (-99.99, "cm", "f8"), (-9999, "m", "f4")],
)
def test_a_fill_that_is_not_declared(track, tmp_path, title, fill, units, kind):
    true_m = np.round(track[3], 3)
    true_m[100:103] = -0.9, -1.0, -0.9  # an eddy, which makes the fills possible heights
    values = np.round(true_m / length_factor(units), 3).astype(kind)
    values[::20][6:], true_m[::20][6:] = fill, np.nan
    found = read_edited(anomalies(track, values, units, title=title).write(tmp_path / "a.nc"))
    np.testing.assert_allclose(found.edited_m, true_m, atol=1e-6)


def test_a_height_that_looks_like_a_fill_is_kept_among_its_like():
    eddy_mm = np.r_[np.zeros(200), np.arange(9, 1100, 30), -999, 999, 0]
    assert eddy_mm[233] == 999
    assert np.flatnonzero(is_fill(eddy_mm)).tolist() == [237, 238]


@pytest.mark.parametrize(
    ("cell", "kept"),
    [(100, True), (-1000.0000001, True), (0.1, True), (-998, False), (-0.999, False)],
)
def test_a_round_number_in_a_table_is_no_fill(tmp_path, cell, kept):
    (tmp_path / "a.csv").write_text(f"cycle,bias\n1,0.002\n2,{cell}\n3,0.001\n")
    assert read_series(tmp_path / "a.csv").values.tolist() == [0.002, *[cell] * kept, 0.001]


def test_a_grids_fill_that_is_not_declared(track, tmp_path):
    file = anomalies(track, track[3], "m", title=LEVEL3).put("dac", 0 * track[3] + 0.01, units="m")
    axes = np.arange(-80.0, 81), np.arange(360.0)
    grid = write_grid(tmp_path / "g.nc", *axes, lambda north, _: np.where(north > 0, -9999, 0.03))
    setting = f"corrections.replace.inverse_barometer.grid={grid}"
    change_m = read_edited(file.write(tmp_path / "a.nc"), setting).edited_m - track[3]
    np.testing.assert_allclose(change_m[track[1] < -2], -0.02, atol=1e-6)
    assert np.isnan(change_m[track[1] > 0]).all()
    assert (track[1] > 0).any()


def test_an_edited_anomaly_in_another_unit_than_it_states(track, tmp_path):
    for factor, warned in ((1, False), (100, True)):
        file = anomalies(track, factor * track[3], "m", title=LEVEL3)
        said = " ".join(read_edited(file.write(tmp_path / f"{factor}.nc")).warnings)
        assert ("most of 'SLA' is over 2.5 m" in said) == warned


def test_thinned_records_are_not_lost_in_silence(track, tmp_path):
    path = anomalies(track, track[3], "m").take(slice(None, None, 2)).write(tmp_path / "a.nc")
    assert "are 2.0 s apart, over alongtrack.max_gap_s" in str(stacked(path).summary["warnings"])
    bridged = stacked(path, "alongtrack.max_gap_s=2.5")
    assert "apart" not in str(bridged.summary["warnings"])
    assert np.isfinite(bridged.sla).sum() > 0.9 * track.shape[1]


def groomed(values_m):
    bits, low = values_m.view(np.uint64), np.uint64(2**27 - 1)
    return np.where(np.arange(len(bits)) % 2, bits | low, bits & ~low).view(np.float64)


@pytest.mark.parametrize(
    "rounded", [lambda m: m.astype("f4").astype("f8"), lambda m: m.round(1), groomed, None]
)
def test_altitude_and_range_rounded_and_saved_in_double_precision(real_data, tmp_path, rounded):
    file = Copy.of(real_data / JASON2)
    for name in ("alt", "range_ku"):
        file.put(name, (rounded or np.array)(file.real(name)), units="m")
    found = read_edited(file.write(tmp_path / "a.nc"))
    assert np.nanmax(np.abs(found.edited_m - file.real("ssha"))) < 0.0011
    del file.values["ssha"]
    said = " ".join(read_edited(file.write(tmp_path / "b.nc")).warnings)
    assert ("'range_ku' with too coarse a precision" in said) == bool(rounded)


@pytest.mark.parametrize(
    ("name", "result"), [("range_ku", "give no height"), ("ice_flag", "are not edited by it")]
)
def test_a_variable_that_only_some_joined_files_had(real_data, tmp_path, name, result):
    file = Copy.of(real_data / JASON2)
    assert "is missing in" not in str(read_edited(real_data / JASON2).warnings)
    file.values[name][2300:] = file.about[name]["_FillValue"]
    lost = np.count_nonzero(np.abs(file.real("ssha")[2300:]) < 2.5)
    said = read_edited(file.write(tmp_path / "a.nc")).warnings
    assert any(f"'{name}' is missing in {lost} of" in text and result in text for text in said)


def test_renamed_positions(real_data, tmp_path):
    file = Copy.of(real_data / JASON2)
    for old, new in (("lat", "latitude"), ("lon", "longitude")):
        file.put(new, file.values.pop(old), **file.about[old])
    found = read_edited(file.write(tmp_path / "a.nc"))
    np.testing.assert_array_equal(found.edited_m, read_edited(real_data / JASON2).edited_m)


@pytest.mark.parametrize("cut", ["variables", "records"])
def test_a_cut_that_kept_its_name_yields_to_the_renamed_whole(real_data, tmp_path, cut):
    file = Copy.of(real_data / JASON2)
    whole = stacked(file.write(tmp_path / "whole.nc"))
    if cut == "variables":
        file.values = {name: file.values[name] for name in ("time", "lat", "lon", "ssha")}
    file.take(slice(1000 if cut == "records" else None)).write(tmp_path / JASON2)
    np.testing.assert_array_equal(stacked(tmp_path).sla, whole.sla)
    np.testing.assert_array_equal(
        hpcalt.read(tmp_path).flags, hpcalt.read(real_data / JASON2).flags
    )


@pytest.mark.parametrize("attributes", [{}, {"mission_name": "OSTM/Jason-2"}])
def test_a_subset_without_attributes_does_not_pass_for_final(real_data, tmp_path, attributes):
    file = Copy.of(real_data / JASON2)
    file.attributes["title"] = "IGDR - Reduced dataset"
    whole = stacked(file.write(tmp_path / "a.nc"))
    file.values = {name: file.values[name] for name in ("time", "lat", "lon", "ssha")}
    file.attributes = attributes
    file.write(tmp_path / "z.nc")
    np.testing.assert_array_equal(stacked(tmp_path, "input.mission=jason2").sla, whole.sla)


def test_nasa_ssh_cut_to_its_anomaly(real_data, tmp_path):
    file = Copy.of(real_data / NASA_SSH).take(slice(500))
    file.values = {name: file.values[name] for name in ("time", "latitude", "longitude", "ssh")}
    found = read_edited(file.write(tmp_path / "a.nc"))
    np.testing.assert_array_equal(found.sla_m, file.real("ssh"))
    assert "producer_flag ('nasa_flag')" in found.warnings[0]


def test_a_gps_ogdr_without_its_gps_orbit(real_data, tmp_path):
    with netCDF4.Dataset(real_data / GPS_OGDR) as source:
        source.set_auto_maskandscale(False)
        file = Copy(attributes=dict(vars(source)))
        for name in ("time", "latitude", "longitude", "ku/ssha"):
            variable = source[f"data_01/{name}"]
            file.put(f"data_01/{name}", variable[:], **vars(variable))
    assert "onboard orbit" in str(read_edited(file.write(tmp_path / "a.nc")).warnings)
    assert "onboard orbit" not in str(read_edited(real_data / GPS_OGDR).warnings)


def test_an_agencys_flags_in_a_text_table_are_named(track, tmp_path):
    rows = np.c_[track[0], track[1], track[2], track[3], np.zeros((track.shape[1], 2))]
    heading = "time (seconds since 1990-01-01),lat,lon,ssha,surface_type,rain_flag"
    np.savetxt(tmp_path / "a.csv", rows, "%.4f", ",", header=heading, comments="")
    assert (
        "not edited by its 'surface_type', 'rain_flag'"
        in read_edited(tmp_path / "a.csv").warnings[0]
    )


@pytest.mark.parametrize(
    ("units", "factor"), [("degrees_west", -1), ("radians", np.pi / 180), ("degrees", 1)]
)
def test_the_unit_of_a_longitude(track, tmp_path, units, factor):
    heading = f"time (seconds since 1990-01-01),lat,lon ({units}),ssh_anomaly_metres"
    rows = track.T * [1, 1, factor, 1]
    np.savetxt(tmp_path / "a.csv", rows, "%.9f", ",", header=heading, comments="")
    file = anomalies(track, track[3], "m").put("longitude", rows[:, 2], units=units)
    for path in (tmp_path / "a.csv", file.write(tmp_path / "a.nc")):
        np.testing.assert_allclose(read_edited(path).records.longitude_deg, track[2], atol=1e-6)


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("time (JST),lat,lon,sla", "write them in UTC"),
        ("time (UTC+9),lat,lon,sla", "write them in UTC"),
        ("# in dm\ntime (UTC),lat,lon,sla", "speaks of dm"),
    ],
)
def test_a_heading_that_would_shift_the_rows_is_refused(tmp_path, heading, words):
    (tmp_path / "a.csv").write_text(f"{heading}\n2022-01-01T09:00:00,10.0,20.0,0.5\n")
    with pytest.raises(hpcalt.InputError, match=words):
        read_edited(tmp_path / "a.csv")


def test_the_times_and_units_that_people_write_into_netcdf(track, tmp_path):
    file = anomalies(track, track[3], "m").put("SLA", 10 * track[3], Units="dm")
    days, moments = track[0] / 86400, np.datetime64("1990") + (1e6 * track[0]).astype("m8[us]")
    del file.values["time"]
    for name, values, settings in (
        ("mjd", days + 47892, ()),
        ("time", days + 726834, ("input.time_units=datenum",)),
        ("time", moments.astype(str), ()),
    ):
        found = read_edited(file.put(name, values).write(tmp_path / "a.nc"), *settings)
        np.testing.assert_allclose(found.records.time_s, track[0], rtol=0, atol=1e-4)
        np.testing.assert_allclose(found.edited_m, track[3])
        assert not found.warnings


def test_a_netcdf_table_must_move_like_one_satellite(track, tmp_path):
    two = np.hstack([track, track + np.array([[0.4], [0], [40], [0]])])
    said = read_edited(anomalies(two, two[3], "m").write(tmp_path / "a.nc")).warnings
    assert "are not those of one satellite" in said[0]
    by_day = anomalies(np.r_[track[:1] // 86400 * 86400, track[1:]], track[3], "m")
    with pytest.raises(hpcalt.InputError, match="rows far apart share a time"):
        read_edited(by_day.write(tmp_path / "b.nc"))


def test_a_jobs_logs_and_saved_arrays_beside_the_data(track, tmp_path):
    anomalies(track, track[3], "m").write(tmp_path / "a.nc")
    np.save(tmp_path / "heights.npy", track)
    for name in ("slurm-12.out", "fetch.err", "fetch.e4711"):
        (tmp_path / name).touch()
    np.testing.assert_array_equal(hpcalt.read(tmp_path).sla, track[3])


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("1990-01-01 12", 12),
        ("1990-1-1T12Z", 12),
        ("1990-01-01  12:30:00.0 UTC", 12.5),
        ("1990/01/02, 01:00", 25),
        ("19900101T060000", 6),
        ("1990-01-01 12:00:00 UTC+1", 11),
        ("1990-01-01 12:00:00 -5:30", 17.5),
        ("1990-01-01 +0100", -1),
        ("1990-01-01 0:0:0 0:00", 0),
        ("1990-01-01 03:00:00 TAI", 3),
    ],
)
def test_the_clock_of_a_reference_date_counts(date, hours):
    assert time_scale(f"hours since {date}", "standard") == (3600, -3600 * hours)


@pytest.mark.parametrize("date", ["1990-01-01 00:00 EST", "1990-01-01 1:00 PM", "1-Jan-1990"])
def test_an_unclear_reference_date_is_refused(date):
    with pytest.raises(ValueError, match="is unclear; write it in UTC"):
        time_scale(f"days since {date}", "standard")
