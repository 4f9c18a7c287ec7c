"""Merges of real regional passes, on a shelf and with no time in common."""

import numpy as np
import pytest
import xarray as xr
from joining_runs import merge
from running import reprocess, summary

import hpcalt
from hpcalt import InputError
from hpcalt.workflows.offsets.run import Options, estimate_offsets, offsets_text

SHELF = ("input.region='-72,-70,40,42'", "grids.min_depth_m=0", "output.woce_files=false")


def jason3(regional, folder, cycles):
    files = [path for cycle in cycles for path in regional.glob(f"JA3*P{cycle:03}_*")]
    return reprocess(files, folder / f"{cycles[0]}-{cycles[-1]}", *SHELF)


def test_two_pieces_give_what_one_run_gives(regional, tmp_path):
    first, second, whole = (
        jason3(regional, tmp_path, cycles)
        for cycles in (range(60, 70), range(70, 80), range(60, 80))
    )
    result = merge([second, first], tmp_path / "merged")
    with hpcalt.open_alongtrack(whole) as one, hpcalt.open_alongtrack(tmp_path / "merged") as two:
        np.testing.assert_array_equal(one["index"], two["index"])
        apart_m = ((two.sla + two["mean"]).values - (one.sla + one["mean"]).values).astype(float)
    assert np.isfinite(apart_m).sum() > 1000
    assert np.nanmax(np.abs(apart_m)) < 1e-6  # the surfaces that the pieces state differ by 3.8 mm
    assert len(result["baselines"]) == 1
    assert not any("baseline" in warning for warning in result["warnings"])
    assert result["title"] == "Jason-3"


def test_a_change_of_baseline_is_warned_of_within_and_between_members(regional, tmp_path):
    old, new, both = (jason3(regional, tmp_path, c) for c in ((11, 12), (16, 17), (13, 14)))
    for runs, words in (
        ([old, new], "in jason3 to its cycle 12"),
        ([both, new], "in cycles 13-13"),
    ):
        (warning,) = (w for w in merge(runs, tmp_path / "m")["warnings"] if "baseline" in w)
        assert words in warning


def test_jason3_and_saral_from_their_files(new_england):
    result = summary(new_england)
    assert result["title"] == "Jason-3 and SARAL"
    entry = result["merge"][1]
    assert (entry["name"], entry["method"]) == ("saral", "mean profiles")
    assert -15 < entry["bias"]["value_cm"] < 0 < entry["bias"]["error_cm"] < 6
    assert any("assumed and not measured" in warning for warning in result["warnings"])
    assert any("all depths had to serve" in warning for warning in result["warnings"])
    with xr.open_dataset(new_england / "ssh10d.nc") as maps:
        assert (maps.sizes["latitude"], maps.sizes["longitude"]) == (2, 3)
        early, late = (maps.sea_level.sel(time=slice(f"{y}-01", f"{y}-05")) for y in (2015, 2017))
        assert abs(float(early.mean() - late.mean())) < 0.03


def test_finished_runs_need_no_settings_and_offsets_agrees(new_england, tmp_path):
    runs = [entry["run"] for entry in summary(new_england)["merge"]]
    result = merge(runs, tmp_path)
    assert result["settings"]["grids"]["min_depth_m"] == 0
    assert result["settings"]["input"]["region"] == [-73, -70, 40, 42]
    assert result["merge"][1]["bias"] == summary(new_england)["merge"][1]["bias"]
    stated = merge(runs, tmp_path, "grids.min_depth_m=30", "merge.biases_m.saral=-0.05")
    assert stated["settings"]["grids"]["min_depth_m"] == 30
    assert not any("assumed" in warning for warning in stated["warnings"])

    reference, run = sorted((new_england / "runs").iterdir())
    found = estimate_offsets(reference, [run], Options())
    bias_cm = result["merge"][1]["bias"]["value_cm"]
    assert found["runs"][0]["to_apply"] == {"offsets.dr_cm": pytest.approx(-bias_cm, abs=0.01)}
    assert offsets_text(found).endswith("± is one standard error.")
    with pytest.raises(InputError, match="lower --min-depth-m"):
        estimate_offsets(reference, [run], Options(go_shallower=False))


def test_a_drifting_mission_is_sent_to_map_and_dates_need_files(new_england, regional, tmp_path):
    jason3_run = summary(new_england)["merge"][0]["run"]
    drifting = regional / "saral-drifting/*P10[01]_*"
    with pytest.raises(InputError, match="a finished run is merged whole"):
        merge([jason3_run, drifting], tmp_path, "input.start=2017")
    with pytest.raises(InputError, match="hpcalt map"):
        merge([jason3_run, drifting], tmp_path)
