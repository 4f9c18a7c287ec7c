"""Each correction against a value worked out from its formula, sign included."""

import netCDF4
import numpy as np
import pytest
from altering import JASON2, Copy, stacked, write_grid
from mgdr_bench import Bench, close

import hpcalt
from hpcalt.config import load_config
from hpcalt.formats.results import mss_file
from hpcalt.ingest.single_file import read_one
from hpcalt.records import REASONS


@pytest.fixture
def bench(mgdr_pass, tmp_path):
    return Bench(mgdr_pass, tmp_path)


def test_cnes_orbit(bench):
    bench.stored["HP_Sat"] = bench.stored["Sat_Alt"] + 23
    close(bench.rise_mm(orbit="cnes"), 23)


def test_topex_ionosphere_is_a_17_point_mean_and_poseidons_is_doris(bench):
    flat_mm = 1000 * bench.read().edited_m
    bench.stored["Iono_Cor"][100] -= 170
    bench.stored["ALTON"][200:] = 0
    bench.stored["Iono_Dor"][250] -= 170
    expected = np.zeros(len(flat_mm))
    expected[92:109], expected[200:], expected[250] = 10, 30, 200
    close(1000 * bench.read().edited_m - flat_mm, expected)
    close((1000 * bench.read(ionosphere_filter="none").edited_m - flat_mm)[99:102], [0, 170, 0])


def test_the_ionosphere_mean_has_17_points_at_a_step_of_one_second(real_data, tmp_path):
    copy = Copy.of(real_data / JASON2)
    copy.values["time"] = copy.values["time"][0] + np.arange(len(copy.values["time"]))
    copy.values["iono_corr_alt_ku"][:] = -400
    config = load_config({"corrections": {"ionosphere_filter": "mean"}})
    flat_m = read_one(copy.write(tmp_path / "flat.nc"), config).edited_m
    at = 20 + np.argmax(np.convolve(np.isfinite(flat_m), np.ones(41), "valid"))
    copy.values["iono_corr_alt_ku"][at] -= 1700
    rise_m = read_one(copy.write(tmp_path / "spike.nc"), config).edited_m - flat_m
    close(1000 * rise_m[at - 10 : at + 11], [0] * 2 + [10] * 17 + [0] * 2)


@pytest.mark.parametrize(("wavelength_km", "gain"), [(1000, 1.0), (150, 0.5), (50, 0.0)])
def test_lanczos_filter_halves_a_wave_of_150_km(bench, wavelength_km, gain):
    flat_mm = 1000 * bench.read().edited_m
    north, east = np.radians(bench.latitude), np.radians(bench.longitude)
    steps_km = 6371 * np.hypot(np.diff(north), np.diff(east) * np.cos(north[1:]))
    wave_mm = 100 * np.sin(2 * np.pi * np.cumsum(np.r_[0, steps_km]) / wavelength_km)
    bench.stored["Iono_Cor"] = np.rint(-240 - wave_mm)
    found_mm = 1000 * bench.read(ionosphere_filter="lanczos").edited_m - flat_mm - 200
    close(found_mm[30:-30], gain * wave_mm[30:-30], atol=2)


@pytest.mark.parametrize(("end", "years"), [("1997-01-01", None), ("1993-02-08", 182 / 365.25)])
def test_radiometer_drift_raises_later_heights(bench, end, years):
    since = hpcalt.read(bench.path()).time.values - np.datetime64("1992-08-10")
    years = years or since / np.timedelta64(86400, "s") / 365.25
    close(bench.rise_mm(radiometer_drift_mm_per_year=1.2, radiometer_drift_end=end), 1.2 * years)
    model = {"wet_troposphere": {"variable": "Wet_Corr"}}
    assert bench.omitted(radiometer_drift_mm_per_year=1.2, replace=model) == {"radiometer_drift"}


WALLOPS = """<html><h1>TOPEX range stability</h1>
1992 to 2002, not corrected for temperature
<pre>
Cyc  Count    Mean   StDev
 17     19   1.250   0.811
 18     20  -2.750   0.693
 19     20   0.500   0.702
</pre>
2 March 2002
"""


def test_wallops_table_raises_topex_only(bench):
    bench.stored["ALTON"][200:] = 0
    rise_mm = bench.rise_mm(range_table=bench.text(WALLOPS))
    close(rise_mm[:200], -2.75)
    close(rise_mm[200:], 0)
    lacking = bench.text("17 1.0\n19 1.0\n")
    close(bench.rise_mm(range_table=lacking), 0)
    assert bench.omitted(range_table=lacking) == {"range_table"}
    bench.stored["ALTON"] = 0
    assert bench.omitted(range_table=lacking) == set()


def test_biases_of_side_b_and_poseidon(bench):
    bench.stored["Instr_State"][100:] = 8
    bench.stored["ALTON"][200:] = 0
    at = [0, 150, 250]
    close(bench.rise_mm(preset="pathfinder9", radiometer_drift_mm_per_year=0)[at], [0, 7, 0])
    close(bench.rise_mm(side_b_bias_m=0.004, poseidon_bias_m=-0.205)[at], [0, -4, 205])


def test_bm4_with_corrected_wave_height(bench):
    bench.stored["Instr_State"][100:] = 8
    bench.stored["ALTON"][200:] = 0
    table = bench.text(
        "altimeter a b c d\ntopex -0.02 -0.004 0.0002 0.003\nposeidon -0.05 -0.002 0.0001 0.002\n"
    )
    # 2 (-0.02 - 0.028 + 0.0098 + 0.006) and 2 (-0.05 - 0.014 + 0.0049 + 0.004), in place of -50 mm
    close(bench.rise_mm(sea_state_table=table)[[0, 150, 250]], [14.4, 14.4, 60.2])
    waves = bench.text("cycle, change (cm)\n18, -40\n", "waves.csv")
    # 1.6 (-0.02 - 0.028 + 0.0098 + 0.0048)
    close(bench.rise_mm(sea_state_table=table, wave_height_table=waves)[[0, 250]], [3.44, 60.2])
    assert bench.omitted(wave_height_table=waves) == {"sea_state_model"}
    only_b = bench.text("TOPEX side B;-0,03;0;0;0\n")
    close(bench.rise_mm(sea_state_table=only_b)[[0, 150, 250]], [0, 10, 0])
    assert bench.omitted(sea_state_table=only_b) == {"sea_state_table"}


def test_fu_glazman(bench):
    bench.stored["ALTON"][200:] = 0
    bench.stored["Wind_Sp"][1] = 0
    bias_mm = 1000 * 2 * (9.81 * 2 / 7**2) ** -0.5
    close(
        bench.rise_mm(sea_state_model="fu_glazman")[[0, 1, 250]],
        [0.01 * bias_mm - 50, -50, 0.016 * bias_mm - 50],
    )


@pytest.mark.parametrize("unit", [1, 100])
def test_barometer_about_the_mean_pressure(bench, unit):
    """Under a mean pressure below 1013.3 hPa, MGDR overstates how much the sea has risen."""
    rows = "".join(f"1993-03-{day:02} {unit * (1009 + day / 10):.1f}\n" for day in range(1, 32))
    days = (
        hpcalt.read(bench.path()).time.values - np.datetime64("1993-02-28T12")
    ) / np.timedelta64(86400, "s")
    close(bench.rise_mm(mean_pressure_table=bench.text(rows)), 9.948 * (4.3 - days / 10))
    holed = bench.text("1993-01-01 1010\n1993-06-01 1010\n")
    close(bench.rise_mm(mean_pressure_table=holed), 0)
    assert bench.omitted(mean_pressure_table=holed) == {"mean_pressure_table"}


def test_terms_are_switched_off_replaced_and_added_to(bench):
    bench.stored["Wet_Corr"], bench.stored["CG_Range_Corr"] = bench.stored["Wet_H_Rad"] - 12, 9
    close(bench.rise_mm(off="sea_state_bias"), -50)
    assert bench.read(off="sea_state_bias").recipe["sea_state_bias"] == "off"
    close(bench.rise_mm(replace={"wet_troposphere": {"variable": "Wet_Corr"}}), 12)
    close(bench.rise_mm(replace={"range": {"variable": "H_Alt + CG_Range_Corr"}}), -9)
    table = {"path": bench.text("cycle old new\n18 1 -8\n"), "column": "new", "units": "cm"}
    close(bench.rise_mm(replace={"sea_state_bias": {"table": table}}), 30)
    close(bench.rise_mm(add={"instrument_bias": table}), 80)
    grid = write_grid(
        bench.folder / "g.nc", [-60, 0], [200, 260], lambda y, x: y / 1000, name="any"
    )
    close(bench.rise_mm(replace={"sea_state_bias": {"grid": grid}}), -50 - bench.latitude)
    with pytest.raises(hpcalt.InputError, match=r"no 'Wet_Model'.*Wet_Corr"):
        bench.read(replace={"wet_troposphere": {"variable": "Wet_Model"}})


def slope_m(latitude, longitude):
    return 10 * (longitude - 232) + 0 * latitude  # about 12 cm per km


@pytest.mark.parametrize(
    ("attributes", "setting", "wgs84"),
    [
        ({}, {}, 0),
        ({"ellipsoid": "WGS 84"}, {}, 1),
        ({"ellipsoid_axis": 6378137.0}, {}, 1),
        ({}, {"ellipsoid": "wgs84"}, 1),
    ],
)
def test_replacement_mean_sea_surface(bench, attributes, setting, wgs84):
    grid = write_grid(
        bench.folder / "g.nc", np.arange(-55.0, -25), np.arange(220.0, 245), slope_m, **attributes
    )
    new_m = slope_m(bench.latitude, bench.longitude) + wgs84 * (
        0.7 + 0.013682 * np.sin(np.radians(bench.latitude)) ** 2
    )
    found_mm = bench.rise_mm(replace={"mean_sea_surface": {"grid": grid} | setting})
    close(found_mm, bench.stored["H_MSS"] - 1000 * new_m, atol=0.02)


def test_the_cross_track_slope_of_a_replacement_surface_is_taken_off(bench):
    grid = write_grid(bench.folder / "g.nc", np.arange(-55.0, -25), np.arange(220.0, 245), slope_m)
    settings = f"corrections.replace.mean_sea_surface.grid={grid}", "alongtrack.high_rate=false"
    for east in (-10_000, 20_000):  # 0.8 km either side, where the sea stands 10 cm lower or higher
        bench.stored["Lon_Tra"] += east
        old_mm = np.rint(1000 * bench.read().edited_m)
        new_mm = np.rint(1000 * slope_m(0, bench.stored["Lon_Tra"] / 1e6))
        bench.stored["H_Alt"] += (old_mm + bench.stored["H_MSS"] - new_mm).astype("i4")
        bench.stored["H_MSS"] = new_mm + 300  # the file's own surface is wrong
        assert np.nanmax(np.abs(stacked(bench.path(), *settings).sla)) < 0.0011


def test_a_surface_on_wgs84_that_does_not_say_so_is_refused(bench):
    bench.stored["H_MSS"] = 5000
    grid = write_grid(bench.folder / "g.nc", [-60, 0], [200, 260], lambda y, x: 4.293 + 0 * y)
    with pytest.raises(hpcalt.InputError, match=r"g\.nc.*WGS84"):
        bench.read(replace={"mean_sea_surface": {"grid": grid}})
    close(
        bench.rise_mm(replace={"mean_sea_surface": {"grid": grid, "ellipsoid": "topex"}}), 707, 0.01
    )


def test_the_regional_surface_of_hpcalt_mss(bench):
    latitude, longitude = np.arange(-45.0, -34), np.arange(-140.0, -115)
    mss_file.create(bench.folder / "mss.nc", latitude, longitude, {"title": mss_file.TITLE})
    with netCDF4.Dataset(bench.folder / "mss.nc", "a") as file:
        file["mss"][:], file["mss_error"][:], file["geoid"][:] = 3.0, 0.01, 9.0
    replace = {"mean_sea_surface": {"grid": bench.folder / "mss.nc"}}
    inside = np.abs(bench.latitude + 40) <= 5
    close(bench.rise_mm(replace=replace)[inside], bench.stored["H_MSS"][inside] - 3000)
    assert {REASONS[code] for code in bench.read(replace=replace).reasons[~inside]} == {
        "missing_correction"
    }
    assert bench.omitted(replace=replace) == {"replace.mean_sea_surface"}


def test_cls1994_limits_by_altimeter(bench):
    stored = bench.stored
    stored["ALTON"][200:] = 0
    stored["RMS_H_Alt"], stored["Nval_H_Alt"] = 50, 10
    cases = {}
    for first, name, values, reason in (
        (10, "RMS_H_Alt", (100, 101), "range_rms"),
        (210, "RMS_H_Alt", (200, 201), "range_rms"),
        (20, "Nval_H_Alt", (5, 4), "range_count"),
        (220, "Nval_H_Alt", (10, 9), "range_count"),
        (30, "Att_Wvf", (40, 41), "attitude_squared"),
        (40, "SWH_K", (1100, 1101), "wave_height"),
        (50, "Geo_Bad_1", (1, 4), "radiometer_land"),
        (60, "Geo_Bad_1", (0, 8), "ice"),
        (70, "Wet_H_Rad", (-500, -501), "wet_troposphere"),
    ):
        if name == "Wet_H_Rad":  # keep the height, so that this is no spike
            stored["H_Alt"][first] += stored[name][first] + 500
        stored[name][first : first + 2] = values
        cases[first + 1] = reason
    stored["H_Alt"][120] += 300
    reasons = bench.read({"preset": "cls1994"}).reasons
    assert {int(at): REASONS[reasons[at]] for at in np.flatnonzero(reasons)} == cases | {
        120: "spike"
    }


def test_the_cls1994_preset_is_its_three_settings(bench):
    bench.stored["HP_Sat"] += 23
    bench.stored["Iono_Cor"][::3] -= 20
    spelt_out = bench.rise_mm(
        orbit="cnes", ionosphere_filter="lanczos", sea_state_model="fu_glazman"
    )
    close(bench.rise_mm(preset="cls1994"), spelt_out)
    close(
        bench.rise_mm(
            preset="cls1994", orbit="nasa", ionosphere_filter="mean", sea_state_model="file"
        ),
        0,
    )


def test_a_run_says_what_it_could_not_apply(bench, real_data):
    about = stacked(bench.path(), "corrections.preset=pathfinder9").summary
    lacking = {"range_table", "wave_height_table", "mean_pressure_table", "sea_state_model"}
    assert set(about["corrections_not_applied"]) == lacking | {
        "replacement_ocean_tide",
        "replacement_mean_sea_surface",
    }
    assert len(about["warnings"]) == 7 and "1.2 mm/yr" in about["recipes"][0]["wet_troposphere"]
    table = bench.text("2014-08-26 1009\n")
    jason = stacked(
        real_data / JASON2, f"corrections.mean_pressure_table={table}", "corrections.orbit=cnes"
    )
    assert set(jason.summary["corrections_not_applied"]) == {"mean_pressure_table", "orbit"}
    np.testing.assert_array_equal(jason.sla, stacked(real_data / JASON2).sla)


@pytest.mark.parametrize(
    ("setting", "content", "words"),
    [
        ("range_table", "18 2750\n", "2750 mm is over the limit"),
        ("range_table", "Values in centimetres\n18 0.3\n", "unit is not known"),
        ("wave_height_table", "18 -40\n", "give the unit"),
        ("mean_pressure_table", "1993-03-11 1010\n1993-03-12 950\n", "950 is no global mean"),
        ("sea_state_table", "topex 0.02 0.004 0 0\n", "negative"),
        ("sea_state_table", "topex -2 -0.4 0.02 0.3\n", "for metres"),
        ("sea_state_table", "topex -0.02 0 0\n", "line 1"),
        ("sea_state_table", "topex -0.02 0 0 0\nposiedon -0.05 0 0 0\n", "line 2"),
        ("sea_state_table", "posiedon -0.05 0 0 0\ntopex -0.02 0 0 0\n", "line 1"),
    ],
)
def test_an_implausible_table_is_refused(bench, setting, content, words):
    with pytest.raises(hpcalt.InputError, match=rf"table\.txt.*{words}"):
        bench.read(**{setting: bench.text(content)})


def test_a_table_that_covers_some_cycles_says_which_it_changed(regional, tmp_path):
    (tmp_path / "bias.txt").write_text("cycle bias_mm\n101 30\n102 30\n")
    paths = sorted(regional.glob("JA3*P10[0-4]_126*"))
    found = stacked(paths, f"corrections.add.instrument_bias={tmp_path / 'bias.txt'}")
    change_m = np.nanmean(found.sla - stacked(paths).sla, axis=1)
    np.testing.assert_allclose(change_m, [0, -0.03, -0.03, 0, 0], atol=1e-6)
    (warning,) = found.summary["warnings"]
    assert "it changed cycles 101-102" in warning and "of cycles 100, 103-104" in warning
    assert found.summary["corrections_not_applied"] == {}


def test_a_trend_that_lacks_a_repair_is_called_uncalibrated(bench):
    def said(**settings):
        return "".join(w for w in bench.read(**settings).warnings if "uncalibrated" in w)

    words = ("radiometer's drift", "range calibration", "side B", "mean pressure")
    for preset, lacking in ((None, words), ("cls1994", words), ("pathfinder9", words[1::2])):
        warning = said(preset=preset)
        assert tuple(word for word in words if word in warning) == lacking
    tables = {"range_table": bench.text("18 2\n")}
    tables["mean_pressure_table"] = tables["range_table"].with_name("pressure.txt")
    tables["mean_pressure_table"].write_text("18 1011\n")
    assert not said(preset="pathfinder9", **tables)
