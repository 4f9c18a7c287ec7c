"""hpcalt offsets, the published preset, and the fit to a reference run."""

import json

import numpy as np
import pytest
from joining_runs import CALM, PACIFIC, errors_m, mission
from running import assert_same_results, command, reprocess, summary

import hpcalt
from hpcalt import InputError
from hpcalt.config.sections.joining import Offsets
from hpcalt.science.crossovers import offsets
from hpcalt.simulate import Truth
from hpcalt.workflows.offsets.run import Options, estimate_offsets

TERMS = ("dr", "dx", "dy", "dz")
GEOSAT_CM, ERS1_C_CM = (12.4, -7.9, 3.3, 1.8), (-43.5, -2.5, -2.5, -1.5)


def solved(reference, run, **options):
    return estimate_offsets(reference, [run], Options(**options))["runs"][0]


def terms_cm(found):
    return (np.array([found[t][key] for t in TERMS]) for key in ("value_cm", "error_cm"))


def test_the_convention_worked_by_hand():
    # At 60° N, 90° E: dr + 0 dx + dy / 2 + dz √3 / 2.
    terms_m = Offsets(preset="pathfinder").of_cycle_m("geosat", 30)
    added_m = offsets.design(np.array([60.0]), np.array([90.0])) @ terms_m
    assert added_m[0] == pytest.approx(0.124 + 0.0165 + 0.015588, abs=1e-6)
    assert Offsets(preset="pathfinder", dr_cm=1).of_cycle_m("ers1", 150)[0] == pytest.approx(-0.447)
    with pytest.raises(InputError, match="no row for cycle 3 of jason1"):
        Offsets(preset="pathfinder").of_cycle_m("jason1", 3)


def test_formal_errors_match_the_scatter_of_correlated_noise():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(40), 50)
    found = [
        offsets.solve(np.ones((2000, 1)), rng.normal(size=40)[group], [group], np.ones(2000))
        for _ in range(200)
    ]
    assert np.mean([f.errors_m[0] for f in found]) == pytest.approx(40**-0.5, rel=0.05)
    assert np.std([f.values_m[0] for f in found]) == pytest.approx(40**-0.5, rel=0.15)


def test_the_floor_for_orbit_error_is_the_scatter_of_its_mean():
    rng, time_s = np.random.default_rng(1), np.arange(400) * 6 * 3600.0
    series_m = rng.normal(0, 0.03, (200, 400))
    found_m2 = [offsets.unseen_orbit_variance_m2(time_s, one) for one in series_m]
    assert np.mean(found_m2) == pytest.approx(0.03**2 / 400, rel=0.05)


def test_ers_gives_the_published_offsets_back(global_topex, tmp_path):
    scenario = {"first_cycle": 92, "cycles": 4, "offsets_m": np.divide(ERS1_C_CM, 100)}
    found = solved(global_topex, mission(tmp_path, "ers1", **scenario))
    values_cm, errors_cm = terms_cm(found)
    assert found["method"] == "crossovers"
    assert np.all(np.abs(values_cm - ERS1_C_CM) < np.minimum(3 * errors_cm, 0.5))
    assert errors_cm.max() < 0.3


def test_geosat_gives_the_published_offsets_back(global_topex, tmp_path):
    """Besides them, the data hold the year's mean orbit error, which is itself an offset."""
    run = mission(tmp_path, "geosat", cycles=22, offsets_m=np.divide(GEOSAT_CM, 100))
    found = solved(global_topex, run, rise_mm_per_year=3.0)
    values_cm, errors_cm = terms_cm(found)
    expected_cm = GEOSAT_CM - mean_orbit_error_cm(run) + mean_orbit_error_cm(global_topex)
    assert found["method"] == "profiles"
    assert found["warnings"] == []
    assert np.all(np.abs(values_cm - expected_cm) < np.minimum(2 * errors_cm, 0.5))
    assert errors_cm.max() < 0.3


def mean_orbit_error_cm(run):
    with hpcalt.open_alongtrack(run) as table:
        some = table.isel(point=slice(None, None, 200))
        time, north, east = some.time.values, some.latitude.values, some.longitude.values
    row, at = np.nonzero(~np.isnat(time))
    error_m = Truth.load(run.parent).orbit_error(time[row, at])
    return 100 * np.linalg.lstsq(offsets.design(north[at], east[at]), error_m)[0]


def test_the_tandem_bias_is_of_heights_on_the_ellipsoid(three):
    found = solved(three[1], three[2])
    assert (found["method"], found["cycles"]) == ("tandem", 21)
    assert found["bias"]["value_cm"] == pytest.approx(-10.0, abs=0.05)
    assert 0 < found["bias"]["error_cm"] < 0.05


def test_years_between_mean_profiles_are_warned_of_and_allowed_for(three):
    plain, risen = (solved(three[0], three[2], rise_mm_per_year=rise) for rise in (0.0, 3.0))
    assert any("years apart" in warning for warning in plain["warnings"])
    assert risen["bias"]["value_cm"] == pytest.approx(-2.0, abs=0.5)
    assert plain["bias"]["value_cm"] - risen["bias"]["value_cm"] == pytest.approx(2.1, abs=0.1)


def test_poseidon_from_crossovers_and_from_neighbours(tmp_path):
    scenario = {"first_cycle": 19, "cycles": 14, "region": PACIFIC, **CALM}
    run = mission(tmp_path, "topex", "corrections.poseidon_bias_m=-0.01", **scenario)
    result = command("offsets", run, "-o", tmp_path / "offsets.json")
    (found,) = json.loads((tmp_path / "offsets.json").read_text())["poseidon"]
    for way in ("crossovers", "neighbouring_cycles"):
        whole_cm = found["removed_cm"] + found[way]["value_cm"]
        assert abs(whole_cm + 2.0) < 3 * found[way]["error_cm"] < 1.0
    assert found["to_apply"]["corrections.poseidon_bias_m"] == pytest.approx(-0.03, abs=0.005)
    assert found["removed_cm"] < -1.5
    assert "--set corrections.poseidon_bias_m=-0.0" in result.stdout


@pytest.fixture(scope="module")
def ers2(three, tmp_path_factory):
    """With the published offsets and a 10 cm orbit error, while the reference flies."""
    return mission(
        tmp_path_factory.mktemp("ers2"), "ers2", "mean.remove=false", *LOOSE, first_cycle=71,
        cycles=3, region=PACIFIC, offsets_m=(-0.065, -0.021, -0.022, -0.026), orbit_error_1cpr_m=0.1,
    )  # fmt: skip


LOOSE = ("orbit_error.prior_variance_cm2=50", "crossovers.max_abs_difference_m=0.6")


def again(run, out, *overrides):
    settings = ("mean.remove=false", "output.woce_files=false", *LOOSE, *overrides)
    return reprocess((), out, *settings, config=run.parent / "hpcalt.toml")


def test_the_preset_adds_the_published_offsets(ers2, tmp_path):
    applied = again(ers2, tmp_path, "offsets.preset=pathfinder")
    added_m = errors_m(applied, ers2, 9)[0] - errors_m(ers2, ers2, 9)[0]
    # At the equator on the date line, dr - dx = -4.4 cm; the box is near there.
    assert np.nanmean(added_m) == pytest.approx(-0.044, abs=0.002)
    assert summary(applied)["offsets_cm"] == [{"dr": -6.5, "dx": -2.1, "dy": -2.2, "dz": -2.6}]


def long_waves_m(error_m):
    """The spread of medians of 15 neighbours, in which little of the altimeter's noise is left."""
    known_m = error_m[np.isfinite(error_m)]
    return np.median(known_m[: len(known_m) // 15 * 15].reshape(-1, 15), axis=1).std()


def test_a_reference_removes_bias_and_orbit_error_and_stays_fixed(ers2, three, tmp_path):
    before = (three[0] / "alongtrack.nc").read_bytes()
    fitted = again(ers2, tmp_path / "one", f"orbit_error.reference={three[0]}")
    alone_m, fitted_m = (errors_m(run, ers2, 9)[0] for run in (ers2, fitted))
    assert np.nanmean(alone_m) > 0.02
    assert abs(np.nanmean(fitted_m)) < 0.003
    assert long_waves_m(fitted_m) < 0.75 * long_waves_m(alone_m)
    assert (three[0] / "alongtrack.nc").read_bytes() == before
    command("reprocess", fitted / "run.toml", "-o", tmp_path / "two", ranks=2)
    assert_same_results(fitted, tmp_path / "two")


def test_a_reference_of_another_time_is_refused(ers2, three, tmp_path):
    with pytest.raises(InputError, match="has no pass near"):
        again(ers2, tmp_path, f"orbit_error.reference={three[2]}")


def test_what_offsets_prints_removes_the_offsets(three, envisat, tmp_path):
    found = solved(three[1], envisat)
    assert found["bias"]["value_cm"] == pytest.approx(45 - 8, abs=0.2)
    applied = again(envisat, tmp_path, *(f"{k}={v}" for k, v in found["to_apply"].items()))
    left = solved(three[1], applied)
    assert abs(left["bias"]["value_cm"]) < 0.03
    settings = left["to_apply"]  # which keep what was applied; only dr - dx is well known here
    assert settings["offsets.dr_cm"] - settings["offsets.dx_cm"] == pytest.approx(-37, abs=0.3)


def test_bad_requests_are_refused(three, tmp_path):
    elsewhere = mission(
        tmp_path, "jason1", first_cycle=1, cycles=3, region=(320, 335, 0, 15), **CALM
    )
    for runs, options, message in (
        ([three[1]], {}, "nothing to solve"),
        ([three[0], three[0]], {}, "named twice"),
        ([three[0], three[2]], {"method": "tandem"}, "fewer than 20"),
        ([three[0], three[2]], {"method": "crossovers"}, "fewer than 20"),
        ([three[0], three[2]], {"reference_year": 1980}, "no heights in 1980"),
        *(
            ([three[0], elsewhere], {"method": m}, "fewer")
            for m in ("auto", "crossovers", "profiles")
        ),
        ([three[0], tmp_path], {}, "no such file"),
    ):
        with pytest.raises(InputError, match=message):
            estimate_offsets(runs[0], runs[1:], Options(**options))
    with pytest.raises(InputError, match="results of a run"):
        estimate_offsets(three[0], three[1:], Options(), three[0] / "summary.json")
