"""Every real file, against the anomaly that its producer wrote."""

import netCDF4
import numpy as np
import pytest
from altering import JASON1, JASON2, SENTINEL3, Copy, stacked, stored
from running import reprocess, summary

import hpcalt
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.formats.passes.detect import read_file
from hpcalt.formats.source import ReadOptions
from hpcalt.tables.missions import built_in_tables


@pytest.mark.parametrize(
    ("pattern", "name", "mission", "files", "fewest"),
    [
        (JASON1, "ssha", "jason1", 1, 1844),
        (JASON2, "ssha", "jason2", 1, 1667),
        (SENTINEL3, "ssha_01_ku", "sentinel3a", 1, 1103),
        ("sentinel6-day/*", "data_01/ku/ssha", "sentinel6a", 27, 60_191),
        ("JA3*", "ssha", "jason3", 283, 3000),
        ("SRL*", "ssha", "saral", 56, 500),
    ],
)
def test_our_sum_is_the_producers_anomaly(
    real_data, regional, pattern, name, mission, files, fewest
):
    paths = sorted([*real_data.glob(pattern), *regional.glob(pattern)])
    assert len(paths) == files
    misses = []
    for path in paths:
        found, (ssha,) = read_file(path, ReadOptions()), stored(path, name)
        assert built_in_tables().find_mission(found.header.mission) == mission
        assert not found.header.corrected and not found.header.warnings
        miss_m = np.abs(found.anomaly_m() - ssha)
        misses.append(miss_m[np.isfinite(miss_m)])
    misses = np.concatenate(misses)
    print(f"{mission}: {len(misses)} records within {1000 * misses.max():.2f} mm")
    assert len(misses) >= fewest
    assert 0 < misses.max() < 0.0011


def test_read_gives_the_producers_anomaly_where_a_term_is_missing(real_data):
    path = min((real_data / "sentinel6-day").iterdir())
    (ssha,) = stored(path, "data_01/ku/ssha")
    known = np.isfinite(ssha)
    np.testing.assert_allclose(hpcalt.read(path).sla[known], ssha[known], atol=0.0011)


def test_nasa_ssh_keeps_its_values_and_numbers(real_data):
    for path in sorted((real_data / "jason3-global-cycle").iterdir()):
        found = hpcalt.read(path)
        ssh, flag, number = stored(path, "ssh", "nasa_flag", "pass")
        known = np.isfinite(ssh)
        np.testing.assert_array_equal(found.sla[known], ssh[known])
        assert np.mean(found.pass_number.values == number) > 0.99
        assert not found.flags.values[known & (flag == 0)].any()


@pytest.mark.parametrize(
    ("name", "numbers"), [(JASON1, (1, 2)), (JASON2, (226, 130)), (SENTINEL3, (98, 427))]
)
def test_cycle_and_pass_follow_from_the_records(real_data, name, numbers):
    found = hpcalt.read(real_data / name)
    assert (found.cycle.median(), found.pass_number.median()) == numbers


def test_default_editing_of_the_sentinel6_day(real_data):
    depth, kept, good = GridFile(ELEVATION), [], []
    for path in sorted((real_data / "sentinel6-day").iterdir()):
        found = hpcalt.read(path)
        ssha, ice, surface = stored(
            path,
            "data_01/ku/ssha",
            "data_01/rad_sea_ice_flag",
            "data_01/surface_classification_flag",
        )
        deep = depth.sample(found.latitude.values, found.longitude.values) < -1000
        kept.append(found.sla.values[found.flags == 0])
        good.append(
            found.flags.values[deep & (ice == 0) & (surface == 0) & (np.abs(ssha) < 1)] == 0
        )
    spread_m, share = np.concatenate(kept).std(), np.concatenate(good).mean()
    print(f"{100 * spread_m:.1f} cm, {share:.1%} of {sum(map(len, good))} kept")
    assert spread_m <= 0.13 and share >= 0.95


def test_saral_goes_through_on_the_35_day_track(regional, tmp_path):
    run = reprocess(regional / "SRL*", tmp_path, "grids.min_depth_m=0", "output.woce_files=false")
    about = summary(run)
    assert (about["mission"], about["track"]) == ("saral", "ers")
    # SARAL began to drift in 2015. The files' own equator crossings say which passes had left.
    left_out = {entry["path"] for entry in about["off_track"]}
    for path in regional.glob("SRL*"):
        with netCDF4.Dataset(path) as file:
            nominal = 0.13 + (file.pass_number - 1) * 180 * (1 - 35 / 501)
            away_km = 82 * abs((file.equator_longitude - nominal + 180) % 360 - 180)  # at 41°N
        assert away_km > 3 if str(path) in left_out else away_km < 7
    assert 0 < len(left_out) < 20
    assert (about["cycles"]["first"], about["cycles"]["last"]) == (19, 23)
    with hpcalt.open_alongtrack(run) as table:
        measured = table.sla.count("cycle") > 0
        named = {int(path.name.split("_")[3]) for path in regional.glob("SRL*")}
        assert set(table.pass_number[measured].values) <= named
        assert about["records"]["kept"] > 400
        assert table.sla.count() > 0.7 * about["records"]["kept"]
        assert 0.03 < table.sla.std() < 0.15


@pytest.mark.parametrize(
    ("pattern", "rate"), [(JASON1, 20), (SENTINEL3, 20), ("JA3*P10?_*", 20), ("SRL*P02[01]*", 40)]
)
def test_real_high_rate_heights_add_noise_but_no_bias(real_data, regional, pattern, rate):
    paths = [*real_data.glob(pattern), *regional.glob(pattern)]
    slow, fast = stacked(paths), stacked(paths, "alongtrack.high_rate=true")
    assert {r["high_rate"] for r in fast.summary["recipes"]} == {f"{rate} samples a record"}
    np.testing.assert_array_equal(np.isnan(slow.sla), np.isnan(fast.sla))
    change_m = (fast.sla - slow.sla)[np.isfinite(slow.sla)]
    print(pattern, change_m.mean(), change_m.std())
    assert abs(change_m.mean()) < 0.002 and 0.002 < change_m.std() < 0.02


@pytest.mark.parametrize("listed", [False, True])
def test_high_rate_heights_resolve_what_lies_between_records(real_data, tmp_path, listed):
    """The sea is a wave of 6 s. A line through 1 s of samples keeps sinc(1/6) of it everywhere."""
    file = Copy.of(real_data / JASON1)
    terms_m = file.real("alt") - file.real("range_ku") - file.real("ssha")
    time_s, sample_s = file.real("time"), file.real("time_20hz")
    for name in (
        "model_dry_tropo_corr",
        "iono_corr_alt_ku",
        "rad_wet_tropo_corr",
        "sea_state_bias_ku",
        "ocean_tide_sol1",
        "solid_earth_tide",
        "pole_tide",
        "inv_bar_corr",
        "hf_fluctuations_corr",
        "mean_sea_surface",
    ):
        file.put(name, np.where(np.isnan(terms_m), np.nan, -2.0 * ("dry" in name)))
    wave_m = 0.2 * np.sin(2 * np.pi * sample_s / 6)
    file.put("range_ku", file.real("alt") + 2 - np.nanmean(wave_m, axis=1))
    samples = {
        "time_20hz": sample_s,
        "alt_20hz": file.real("alt_20hz"),
        "range_used_20hz_ku": np.zeros(wave_m.shape, "i1"),
    }
    samples["range_20hz_ku"] = samples["alt_20hz"] + 2 - wave_m
    for name, values in samples.items():
        file.put(
            name,
            values.ravel()[::-1] if listed else values,
            units=file.about[name].get("units", ""),
        )
    path = file.write(tmp_path / "wave.nc")
    amplitude_m = 0.2 * np.sinc(np.median(np.diff(time_s)) / 6)
    for high_rate, expected_m in (("true", amplitude_m), ("false", 0.91 * amplitude_m)):
        heights_m = stacked(path, f"alongtrack.high_rate={high_rate}").sla
        assert np.sqrt(2) * np.nanstd(heights_m) == pytest.approx(expected_m, rel=0.012)


def test_a_run_says_when_there_are_no_high_rate_heights(real_data):
    found = stacked(real_data / JASON2, "alongtrack.high_rate=true")
    assert list(found.summary["corrections_not_applied"]) == ["high_rate"]
