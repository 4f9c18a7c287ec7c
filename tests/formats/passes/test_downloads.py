"""What users really download reads with default settings, and gives its producer's anomaly."""

import re
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
from altering import JASON2, read_edited, stacked, stored
from running import reprocess, summary

import hpcalt
from hpcalt.records import REASON


def one(real_data, pattern):
    (path,) = (real_data / "downloads").glob(pattern)
    return path


@pytest.mark.parametrize(
    ("pattern", "anomaly", "mission", "numbers", "kept", "summed"),
    [
        ("cmems-l3/COAsT*", "sla_unfiltered", "jason1", (183, 183), 52_923, False),
        ("cmems-l3/*_alg_*", "sla_unfiltered", "saral", (107, 757), 44_533, False),
        ("cmems-l3/*_adt_*", "ADT", "saral", (9, 371), 182, False),
        ("cmems-l3/*_phy_*", "sla_unfiltered", "saral", (13, 801), 329, False),
        ("jason3*/*", "data_01/ku/gps_ssha", "jason3", (174, 18), 3900, False),
        ("rads/*.nc", "sla", "jason3", (33, 33), 931, False),
        ("sentinel3b/*/reduced*", "ssha_01_ku", "sentinel3b", (113, 234), 500, False),
        ("sentinel3b/*/standard*", "ssha_01_ku", "sentinel3b", (113, 234), 500, True),
        ("sentinel6*/*_HR_*", "data_01/ku/ssha", "sentinel6a", (14, 191), 500, True),
        ("sentinel6*/*_LR_*", "data_01/ku/ssha", "sentinel6a", (22, 215), 4300, True),
        ("swot*/*", "data_01/ku/ssha", "swot", (3, 5), 1200, False),
    ],
)
def test_a_download_gives_its_producers_anomaly(
    real_data, pattern, anomaly, mission, numbers, kept, summed
):
    path = one(real_data, pattern)
    found, (expected_m,) = read_edited(path), stored(path, anomaly)
    assert (found.mission, found.cycle[0], found.pass_number[0]) == (mission, *numbers)
    assert found.records.header.corrected != summed
    miss_m = np.abs(found.edited_m - expected_m)
    assert np.isfinite(miss_m).sum() >= kept and np.nanmax(miss_m) < 0.0011


@pytest.mark.parametrize("every", [7, pytest.param(1, marks=pytest.mark.long)])
def test_the_drifting_saral_passes_keep_their_own_numbers(regional, every):
    paths = sorted(regional.rglob("SRL*P1[01]?_*"))
    assert len(paths) == 213
    misses_m = {True: [], False: []}
    for path in paths[::every]:
        found, (ssha_m,) = read_edited(path), stored(path, "ssha")
        cycle, number = map(int, re.search(r"P(\d+)_(\d+)_", path.name).groups())
        assert (found.cycle == cycle).all() and (found.pass_number == number).all()
        assert (found.track, found.drift) == ("", "drifting phase")
        misses_m[found.records.header.corrected].append(np.abs(found.edited_m - ssha_m))
    for parts in misses_m.values():
        miss_m = np.concatenate(parts)
        print(f"{np.isfinite(miss_m).sum()} records within {1000 * np.nanmax(miss_m):.2f} mm")
        assert np.isfinite(miss_m).sum() > 500 / every and np.nanmax(miss_m) < 0.0011


def plain(path, name):
    """HY-2's attributes hold leftover memory, but its packing is sound."""
    with netCDF4.Dataset(path) as file:
        return file[name][:].astype(float).filled(np.nan)


@pytest.mark.parametrize(("number", "pole_tide"), [("0349", True), ("0082", False)])
def test_hy2b(real_data, number, pole_tide):
    """It has no anomaly of its own, so the sum is written out. One file's pole tide is garbage."""
    path = one(real_data, f"hy2b/*_{number}_*")
    terms = "range_ku model_dry_tropo_corr rad_wet_tropo_corr iono_corr_alt_ku sea_state_bias_ku "
    terms += "ocean_tide_sol1 solid_earth_tide inv_bar_corr mean_sea_surface"
    names = terms.split() + ["pole_tide"] * pole_tide
    expected_m = plain(path, "alt") - sum(plain(path, name) for name in names)
    found = read_edited(path)
    kept = found.reasons == 0
    np.testing.assert_allclose(found.edited_m[kept], expected_m[kept], atol=1e-6)
    assert kept.sum() > 1400 and np.median(np.abs(found.edited_m[kept])) < 0.1
    assert not (kept & (plain(path, "surface_type") == 2)).any()
    assert (found.track, found.pass_number[1000]) == ("hy2b", int(number)) and found.away_km < 0.5
    said = " ".join(found.warnings)
    assert "'hf_fluctuations_corr' empty" in said and ("'pole_tide'" in said) != pole_tide


def test_a_file_without_a_dry_troposphere_says_so(real_data):
    path = one(real_data, "hy2b/*ODR*")
    assert hpcalt.read(path).attrs["baseline"] == "near real time"
    with pytest.raises(hpcalt.InputError, match="'model_dry_tropo_corr' empty"):
        stacked(path)


def test_noaas_daily_rads_file(real_data, tmp_path):
    if not shutil.which("ncgen"):
        pytest.skip("ncgen is not installed")
    text = one(real_data, "rads/*.cdl")
    subprocess.run(["ncgen", "-4", "-o", tmp_path / "day.nc", text], check=True)
    found = hpcalt.read(tmp_path / "day.nc")
    np.testing.assert_allclose(found.sla[:3], [0.1064, 0.0875, 0.2191])
    assert str(found.time.values[0]).startswith("2021-06-30T00:00:00.18")
    assert (found.cycle[0], found.pass_number[0], found.flags.max()) == (198, 159, 0)


def test_the_harvest_cycles_go_through_the_whole_chain(real_data, tmp_path):
    shutil.unpack_archive(one(real_data, "rads/*harvest*"), tmp_path / "data")
    settings = ("output.woce_files=false", "report.enabled=false", "input.region=236,242,32,37")
    run = reprocess(tmp_path / "data", tmp_path / "out", *settings)
    assert summary(run)["cycles"]["count"] == 131 and summary(run)["skipped_files"] == []
    files = [stored(path, "lat", "sla") for path in (tmp_path / "data").rglob("*.nc")]
    with hpcalt.open_alongtrack(run) as table:
        point = table.isel(point=int(table.sla.count("cycle").argmax()))
        by_hand_m = [np.interp(float(point.latitude), *file) for file in files]
        assert point.sla.count() > 120
        assert float(point.sla.std()) == pytest.approx(np.nanstd(by_hand_m), rel=0.05)


def test_sentinel6_resolutions_are_told_apart(real_data):
    high, low = (read_edited(one(real_data, f"sentinel6*/*_{r}_*")) for r in ("HR", "LR"))
    assert "high resolution" in high.records.header.title
    assert "low resolution" in low.records.header.title
    assert high.records.header.preference[0] < low.records.header.preference[0]
    for found in (high, low):
        (warning,) = found.warnings
        assert "'inv_bar_cor' stands in" in warning and "'dac' empty" in warning


def test_a_gps_ogdr_with_every_term_is_summed_from_its_gps_orbit(real_data):
    path = one(real_data, "jason3*/*")
    found = read_edited(path, "corrections.off=long_period_tide")
    assert found.recipe["altitude"] == "gps_altitude"
    miss_m = found.edited_m - stored(path, "data_01/ku/gps_ssha")[0]
    assert abs(np.nanmean(miss_m)) < 0.002 and np.nanstd(miss_m) < 0.002


def test_absolute_topography_is_not_passed_off_as_an_anomaly(real_data):
    found = read_edited(one(real_data, "cmems-l3/*_adt_*"))
    assert found.records.header.absolute and "absolute dynamic topography" in found.warnings[0]


def test_radiometer_land_is_the_code_that_the_file_calls_land(real_data):
    """Code 2 is land before baseline F07, and coastal ocean from then on."""
    late = sorted((real_data / "sentinel6-day").iterdir())[:6]
    for paths, code in ((late, 3), ([one(real_data, "sentinel6*/*_LR_*")], 2)):
        raised = np.concatenate([read_edited(p).records.fields["radiometer_land"] for p in paths])
        codes = np.concatenate([stored(p, "data_01/rad_surface_type_flag")[0] for p in paths])
        assert (codes == 2).any() and (codes == code).any()
        np.testing.assert_array_equal(raised, codes == code)


def test_rain_is_rejected_where_no_range_rms_would_catch_it(real_data, regional):
    path = real_data / JASON2
    rain = stored(path, "rain_flag")[0] == 1
    before = read_edited(path, "editing.reject_unscreened_rain=false").reasons
    assert np.count_nonzero(rain & (before == 0)) > 150
    after = read_edited(path).reasons
    np.testing.assert_array_equal(after == 0, (before == 0) & ~rain)
    for whole in (*(real_data / "single-passes").glob("JA1*"), *regional.glob("JA3*P100_*")):
        assert REASON["rain"] not in read_edited(whole).reasons
