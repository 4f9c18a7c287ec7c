"""hpcalt merge."""

import json
import re
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from joining_runs import CALM, PACIFIC, errors_m, merge, mission
from running import NETCDF_RESULTS, assert_same_results, command, reprocess, summary

import hpcalt
from hpcalt import InputError
from hpcalt.simulate import Truth


def trend_and_steps_mm(run, simulated, every):
    """The trend of the mean error per year, and its steps: 20 cycles after a hand-over less 20 before."""
    error_m, years = errors_m(run, simulated, every)
    with xr.open_dataset(run / "alongtrack.nc") as table:
        handovers = np.flatnonzero(np.diff(table.mission.values)) + 1
    whole = np.isfinite(error_m).mean(axis=1) > 0.5
    series_mm = 1000 * np.nanmean(error_m[whole] - np.nanmean(error_m, axis=0), axis=1)
    trend = np.polyfit(np.nanmean(years[whole], axis=1), series_mm, 1)[0]
    return trend, [series_mm[k : k + 20].mean() - series_mm[:k][-20:].mean() for k in handovers]


def test_three_missions_give_the_true_trend_without_steps(merged, three):
    trend, steps = trend_and_steps_mm(merged, three[0], 7)
    assert abs(trend) < 0.1
    assert len(steps) == 2
    assert np.abs(steps).max() < 1.0


@pytest.mark.long
def test_a_global_merge_with_orbit_error(tmp_path):
    runs = [
        mission(tmp_path / "j2", "jason2", first_cycle=267, cycles=37),
        mission(tmp_path / "j3", "jason3", first_cycle=1, cycles=227, mission_bias_m=-0.03),
        mission(tmp_path / "s6", "sentinel6a", first_cycle=5, cycles=60, mission_bias_m=0.012),
    ]
    merge(runs, tmp_path / "merged")
    trend, steps = trend_and_steps_mm(tmp_path / "merged", runs[0], 101)
    print(f"trend error {trend:.3f} mm/yr, steps {np.round(steps, 2)} mm")
    assert abs(trend) < 0.1
    assert np.abs(steps).max() < 1.0


def test_cycles_are_renumbered_and_handed_over_as_published(merged):
    entries = summary(merged)["merge"]
    assert [(e["name"], e["cycles"], e["mission_cycles"]) for e in entries[:3]] == [
        ("topex", [330, 355], [330, 355]),
        ("jason1", [356, 582], [13, 239]),
        ("jason2", [583, 622], [1, 40]),
    ]
    assert [e["total_bias_cm"] for e in entries] == pytest.approx([0, 8, -2, 45], abs=0.15)
    assert [e["surfaces"] for e in entries[1:3]] == ["same", "stated"]
    with xr.open_dataset(merged / "alongtrack.nc") as table:
        np.testing.assert_array_equal(table.cycle, np.arange(330, 623))
        assert table.mission.flag_meanings == "topex jason1 jason2"
        assert (table.mission.sel(cycle=356), table.mission_cycle.sel(cycle=356)) == (1, 13)
        complete = table.sla.where(table.mean_count == 293).mean("cycle")
        assert complete.count() > 50 and float(np.abs(complete).max()) < 1e-5


def test_merged_cycles_start_when_nasa_says(merged, real_data):
    rows = np.loadtxt(
        real_data / "tables" / "GSFC_time_coverage.csv", str, delimiter=",", skiprows=1
    )
    start = {int(name.split("_")[-2][:4]): np.datetime64(time) for name, time, _ in rows}
    with xr.open_dataset(merged / "alongtrack.nc") as table:
        for cycle in (340, 400, 600):
            time = table.pass_time.sel(cycle=cycle).dropna("pass")
            node = time.values[0] - (int(time["pass"][0]) - 1) * np.timedelta64(3372880, "ms")
            assert abs(node - start[cycle]) < np.timedelta64(5, "m")


def test_another_surface_leaves_no_step_at_any_point(merged, three):
    error_m, _ = errors_m(merged, three[0], 7, full=True)
    assert np.nanstd(np.nanmean(error_m[-40:], axis=0) - np.nanmean(error_m[:-40], axis=0)) < 0.01
    assert abs(np.nanmean(error_m)) < 0.001


def test_an_unstated_surface_is_found_from_the_tandem_cycles(three, tmp_path):
    shutil.copytree(three[2], tmp_path / "j2")
    with netCDF4.Dataset(tmp_path / "j2" / "alongtrack.nc", "r+") as file:
        file["mean_sea_surface"][:] = np.nan
    runs, steps_m = [three[1], tmp_path / "j2"], {}
    for asked, used in (("auto", "tandem"), ("same", "same")):
        result = merge(runs, tmp_path / asked, f"merge.surfaces={asked}")
        assert result["merge"][1]["surfaces"] == used
        assert any("fixed pattern" in w for w in result["warnings"]) == (used == "same")
        error_m, _ = errors_m(tmp_path / asked, three[0], 23)
        steps_m[used] = np.nanstd(
            np.nanmean(error_m[-18:], axis=0) - np.nanmean(error_m[:-40], axis=0)
        )
    assert steps_m["tandem"] < 0.015 < 0.025 < steps_m["same"]
    with pytest.raises(InputError, match="has no mean sea surface"):
        merge(runs, tmp_path / "stated", "merge.surfaces=stated")


def test_another_track_shares_the_time_mean_and_is_in_the_maps(merged, three, envisat):
    main_m, _ = errors_m(merged, three[0], 23)
    other_m, _ = errors_m(merged / "alongtrack-envisat.nc", envisat, 23)
    alone_m, _ = errors_m(envisat, envisat, 23)
    assert abs(np.nanmean(other_m) - np.nanmean(main_m)) < 0.003
    assert abs(np.nanmean(alone_m) - np.nanmean(main_m)) > 0.005
    assert abs(np.nanmean(errors_m(merged / "alongtrack-envisat.nc", envisat, 23, True)[0])) < 0.002

    def counts(run):
        with hpcalt.extract(run, "ssh05d", start="2002-11", end="2002-12") as bins:
            return bins.bin_count.values

    np.testing.assert_allclose(
        counts(merged).sum(), (counts(three[1]) + counts(envisat)).sum(), 1e-3
    )
    with hpcalt.extract(
        merged, "ssh10d", region=(175, 190, -15, 15), start="2002-12", end="2002-12"
    ) as maps:
        assert maps.attrs["mission"] == "merged, envisat"
        true_m = Truth.load(envisat.parent).anomaly(
            maps.latitude.values[:, None], maps.longitude.values, maps.time.values[:, None, None]
        )
        assert abs(np.nanmean(maps.sea_level.values - true_m) - np.nanmean(main_m)) < 0.004


def test_the_records_hold_only_the_cycles_taken(merged, three):
    result = summary(merged)
    assert set(summary(three[0])) <= set(result)
    with (
        xr.open_dataset(merged / "crossovers.nc") as all_,
        xr.open_dataset(three[1] / "crossovers.nc") as own,
    ):
        ours, theirs = (all_.cycle_ascending == 400).values, (own.cycle_ascending == 57).values
        assert ours.any()
        np.testing.assert_array_equal(all_.difference[ours], own.difference[theirs])
        np.testing.assert_array_equal(
            all_.cycle_descending[ours], own.cycle_descending[theirs] + 343
        )
        np.testing.assert_allclose(
            all_.sla_ascending[ours], own.sla_ascending[theirs] - 0.08, atol=1e-3
        )
        used = all_.used.values == 1
        assert (result["crossovers"]["count"], result["crossovers"]["used"]) == (
            len(used),
            used.sum(),
        )
        rms_cm = 100 * np.sqrt(np.mean(all_.difference_adjusted.values[used] ** 2))
        assert result["crossovers"]["rms_after_cm"] == pytest.approx(rms_cm, abs=1e-3)
    for name in ("orbit_error", "editing"):
        with netCDF4.Dataset(merged / f"{name}.nc") as file:
            np.testing.assert_array_equal(file["cycle"][:], np.arange(330, 623))


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """Jason-3 and Sentinel-6 in tandem, and Sentinel-3A beside them."""
    base, common = tmp_path_factory.mktemp("short"), {"region": PACIFIC, **CALM}
    return [
        mission(base / "j3", "jason3", first_cycle=178, cycles=8, **common),
        mission(base / "s6", "sentinel6a", first_cycle=5, cycles=9, mission_bias_m=0.02, **common),
        mission(base / "s3", "sentinel3a", first_cycle=67, cycles=3, mission_bias_m=-0.1, **common),
    ]


def test_the_same_on_any_ranks_with_a_report(short, tmp_path):
    one = tmp_path / "one"
    assert merge(short, one)["merge"][1]["cycles"] == [1045, 1050]  # the middle of 1042-1047
    command(
        "merge",
        "--config",
        one / "run.toml",
        "-o",
        tmp_path / "three",
        "--set",
        "report.enabled=true",
        ranks=3,
    )
    assert_same_results(one, tmp_path / "three", (*NETCDF_RESULTS, "alongtrack-sentinel3a"))
    assert "Sentinel-6" in (tmp_path / "three" / "report" / "index.html").read_text()


def test_stated_settings_and_what_a_rerun_redoes(short, tmp_path):
    stated = (
        "merge.handover_cycles.sentinel6a=1043",
        "merge.biases_m.sentinel6a=0.05",
        "mean.remove=false",
    )
    entry = merge(short, tmp_path, *stated)["merge"][1]
    assert (entry["cycles"][0], entry["method"], entry["total_bias_cm"]) == (1043, "stated", 5.0)
    assert entry["estimated_bias"]["value_cm"] == pytest.approx(2.0, abs=0.1)
    error_m, _ = errors_m(tmp_path, short[0], 11)
    np.testing.assert_allclose(np.nanmean(error_m, axis=1), [0] * 3 + [-0.03] * 8, atol=0.004)

    written = (tmp_path / "alongtrack.nc").stat().st_mtime_ns
    assert merge(short, tmp_path, *stated)["merge"][1] == entry
    assert (tmp_path / "alongtrack.nc").stat().st_mtime_ns == written
    (tmp_path / "alongtrack-mine.nc").write_text("a user's file")
    merge(short[:2], tmp_path, "mean.start=2021-01-10", "mean.end=2021-02-10")
    assert [path.name for path in tmp_path.glob("alongtrack-*")] == ["alongtrack-mine.nc"]
    with hpcalt.extract(tmp_path, start="2021-01-10", end="2021-02-10") as period:
        sound = period.sla.where(period.mean_count == period.sla.count("cycle"))  # without a spike
        assert sound.count() > 0.99 * period.sla.count()
        assert float(np.abs(sound.mean("cycle")).max()) < 1e-5


def test_every_table_has_the_digest_of_a_run_that_was_made_again(short, tmp_path):
    other, config = tmp_path / "s3", short[2].parent / "hpcalt.toml"
    digests = set()
    for least in (2, 3):
        reprocess((), other, "output.woce_files=false", f"mean.min_cycles={least}", config=config)
        digests.add(digest := merge([*short[:2], other], tmp_path / "m")["input_digest"])
        with netCDF4.Dataset(tmp_path / "m" / "alongtrack.nc") as table:
            assert table.input_digest == digest
    assert len(digests) == 2


def test_the_main_record_bridges_a_gap_only_with_a_stated_bias(short, three, tmp_path):
    with pytest.raises(InputError, match=r"--set merge.biases_m.jason3=METRES") as caught:
        merge([three[2], short[0]], tmp_path, "merge.rise_mm_per_year=3")
    assert float(re.search(r"give (\S+) if", str(caught.value))[1]) == pytest.approx(0.02, abs=0.01)


def test_a_mission_of_another_time_is_levelled_or_takes_its_stated_bias(three, envisat, tmp_path):
    for setting, limit_m in (
        ("merge.rise_mm_per_year=3", 0.01),
        ("merge.biases_m.envisat=0.47", 0.005),
    ):
        result = merge([three[2], envisat], tmp_path, setting)
        assert any("assumed" in w for w in result["warnings"]) == ("rise" in setting)
        assert result["merge"][1]["total_bias_cm"] == pytest.approx(47, abs=100 * limit_m)
        main_m, _ = errors_m(tmp_path, three[2], 11)
        other_m, _ = errors_m(tmp_path / "alongtrack-envisat.nc", envisat, 23)
        assert abs(np.nanmean(other_m) - np.nanmean(main_m)) < limit_m


def test_two_pieces_of_one_mission_join_without_a_bias(short, tmp_path):
    for k, (name, first, later) in enumerate((("jason3", 0, 190), ("sentinel3a", 2, 71))):
        scenario = {"first_cycle": later, "cycles": 2, "region": PACIFIC, **CALM}
        runs = [mission(tmp_path / name, name, mss_error_m=0.03 * k, **scenario), short[first]]
        entry = merge(runs, tmp_path / "m")["merge"][1]
        assert (entry["name"], entry["cycles"][0]) == (f"{name}_2", (1052, 71)[k])
        assert (entry["method"], entry["total_bias_cm"]) == ("same mission", 0)
        assert entry["surfaces"] == ("same", "stated")[k]


def test_poseidons_bias_is_carried_through_beside_a_run_of_format_1(tmp_path):
    shutil.unpack_archive(
        Path(__file__).parents[2] / "stored" / "format-1.tar.xz", tmp_path / "old"
    )
    scenario = {"first_cycle": 29, "cycles": 5, "region": (285, 340, 10, 45), **CALM}
    new = mission(tmp_path, "topex", "corrections.poseidon_bias_m=0", **scenario)  # it is -3 cm
    result = merge([tmp_path / "old" / "run", new], tmp_path / "m")
    removed_cm = result["crossovers"]["poseidon_bias_removed_cm"]
    interval_cm = result["crossovers"]["poseidon_bias_interval95_cm"]
    assert abs(removed_cm + 3) < interval_cm < 1.5
    with xr.open_dataset(tmp_path / "m" / "orbit_error.nc") as errors:
        assert errors.cycle.values.tolist() == [18, 19, 20, *range(29, 34)]
        assert not errors.poseidon_bias[:3].any()
        assert 100 * errors.poseidon_bias.sel(cycle=31) == pytest.approx(removed_cm, abs=0.01)
    with hpcalt.open_alongtrack(new) as own, hpcalt.open_alongtrack(tmp_path / "m") as joined:
        means_m = [(t.sla + t["mean"])[-5:].mean("point").values for t in (own, joined)]
    np.testing.assert_allclose(*means_m, atol=1e-4)

    # Format 1 left such a bias in without a word.
    reprocess((), new, "crossovers.poseidon_bias=warn", config=new / "run.toml")
    (new / "summary.json").write_text(json.dumps(summary(new) | {"warnings": []}))
    warnings = merge([tmp_path / "old" / "run", new], tmp_path / "m")["warnings"]
    (left,) = re.findall(r"topex_2: Poseidon stays (\S+)", " ".join(warnings))
    assert float(left) == pytest.approx(-3, abs=interval_cm)


def test_a_short_tandem_phase_is_warned_of(short, tmp_path):
    late = mission(tmp_path, "sentinel6a", first_cycle=9, cycles=4, region=PACIFIC, **CALM)
    warnings = merge([short[0], late], tmp_path / "m")["warnings"]
    assert any("only 2 tandem cycles" in warning for warning in warnings)


def test_without_the_topex_track_the_first_run_is_the_main_one(envisat, tmp_path):
    scenario = {"first_cycle": 95, "cycles": 10, "region": PACIFIC, "mission_bias_m": 0.02, **CALM}
    result = merge([envisat, mission(tmp_path, "gfo", **scenario)], tmp_path / "m")
    assert (result["mission"], result["cycles"]["first"]) == ("envisat", 10)
    assert result["merge"][1]["total_bias_cm"] == pytest.approx(2 - 45, abs=0.2)


def test_bad_requests_are_refused_before_anything_is_written(short, merged, tmp_path):
    out = tmp_path / "out"
    for runs, settings, message in (
        (short[:1], (), "two or more"),
        ([short[0], short[0]], (), "named twice"),
        ([short[0], tmp_path], (), "no such file"),
        ([short[0], merged], (), "several tracks"),
        (short, ("orbit_error.apply=false",), r"\[orbit_error\] has no bearing"),
        (short, ("merge.handover_cycles.sentinel6a=1060",), "from 1042 to 1048"),
        (short, ("merge.biases_m.sentinel6=0",), "did you mean 'sentinel6a'"),
    ):
        with pytest.raises(InputError, match=message):
            merge(runs, out, *settings)
    assert not out.exists()
    with pytest.raises(InputError, match="would overwrite"):
        merge(short, short[0])
    assert json.loads((short[0] / "summary.json").read_text())["mission"] == "jason3"
