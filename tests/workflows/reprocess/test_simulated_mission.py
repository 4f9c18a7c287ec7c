"""The whole chain on simulated TOPEX/Poseidon, against the truth that was put in."""

import numpy as np
import pytest
import xarray as xr
from running import reprocess, summary
from scipy.spatial import cKDTree
from twins import bin_means, gaussian_node

import hpcalt
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS, basis, evaluate
from hpcalt.simulate import Scenario, Truth, simulate_mission
from hpcalt.workflows.reprocess.adjustment import windows

EPOCH = np.datetime64("1990-01-01", "ns")


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def days(times):
    return (np.asarray(times) - EPOCH) / np.timedelta64(1, "D")


def true_heights(folder, table):
    """The true anomaly wherever the table has a height."""
    time = np.where(np.isfinite(table.sla), table.time, np.datetime64("NaT"))
    return Truth.load(folder).anomaly(table.latitude.values, table.longitude.values, time)


def simulated(folder, scenario, *overrides):
    simulate_mission(folder, scenario)
    settings = ("output.woce_files=false", *overrides)
    with hpcalt.open_alongtrack(
        reprocess((), folder / "out", *settings, config=folder / "hpcalt.toml")
    ) as table:
        return table.load()


def test_the_maps_are_the_same_averages_of_the_true_signal(topex):
    with hpcalt.open_alongtrack(topex / "out") as whole:
        table = whole.load().isel(
            point=(whole.depth >= 200).values & (whole.longitude.values % 90 < 30)
        )
    true_m = true_heights(topex, table)
    true_m -= np.ma.masked_invalid(true_m).mean(axis=0).filled(np.nan)
    where = [
        np.broadcast_to(a, true_m.shape).ravel()
        for a in (table.latitude, table.longitude, days(table.time))
    ]
    along_m = 1.4826 * np.nanmedian(np.abs(table.sla.values - true_m))  # blind to the spikes
    with xr.open_dataset(topex / "out/ssh05d.nc") as maps:
        bins_m = rms(maps.sea_level.values - bin_means(days(maps.time), *where, true_m.ravel())[0])
    with xr.open_dataset(topex / "out/ssh10d.nc") as maps:
        inner = (
            maps.sea_level.isel(longitude=abs(maps.longitude % 90 - 15) < 11).to_series().dropna()
        )
        nodes = inner.sample(150, random_state=0)
    true_nodes = [
        gaussian_node((days(t.to_datetime64()), y, x), *where, true_m.ravel())
        for t, y, x in nodes.index
    ]
    gaussian_m = rms(nodes.values - true_nodes)
    print("misses", along_m, bins_m, gaussian_m, "of", rms(true_nodes))
    # The noise is 1.8 cm (Poseidon's 3 cm), and the orbit error 3.2 cm before its removal. A bin has
    # about six heights, and the rare 2 m spikes add 1.7 cm rms to each.
    assert along_m < 0.022 and bins_m < 0.016 and gaussian_m < 0.008
    assert gaussian_m < 0.3 * rms(true_nodes)


def test_orbit_error_is_found_and_helps_on_crossovers_left_out(topex):
    with hpcalt.open_alongtrack(topex / "out") as whole:
        table = whole.isel(point=slice(None, None, 50)).load()
    true_m = np.where(
        np.isfinite(table.sla), Truth.load(topex).orbit_error(table.time.values), np.nan
    )
    assert rms(table.orbit_error.values - true_m) < 0.4 * rms(true_m)
    found = summary(topex / "out")["crossovers"]
    assert found["rms_after_cm"] < found["rms_left_out_cm"] < 0.8 * found["rms_before_cm"]


def test_without_noise_interpolation_beats_the_nearest_record(tmp_path):
    # The Puerto Rico trench, where the geoid falls by 20 cm a kilometre.
    scenario = Scenario.perfect(region=(288, 300, 18, 26), cycles=6, first_cycle=21)
    table = simulated(tmp_path, scenario, "orbit_error.apply=false", "mean.remove=false")
    true_m = true_heights(tmp_path, table)
    nearest_m = np.full(true_m.shape, np.nan)
    for row, cycle in enumerate(table.cycle.values):
        records = xr.concat(
            map(hpcalt.read, sorted(tmp_path.glob(f"data/MGB_{cycle:03d}/*"))), "record"
        )
        tree = cKDTree(days(records.time)[:, None])
        at = np.flatnonzero(np.isfinite(true_m[row]))
        nearest_m[row, at] = (records.sla + records.mean_sea_surface).values[
            tree.query(days(table.time[row, at])[:, None])[1]
        ]

    def scatter_m(heights_m):
        return float(xr.DataArray(heights_m - true_m).var("dim_0", ddof=1).mean() ** 0.5)

    print(
        f"scatter: interpolated {scatter_m(table.sla.values):.4f}, nearest {scatter_m(nearest_m):.4f} m"
    )
    assert scatter_m(table.sla.values) < 0.004 < 0.04 < scatter_m(nearest_m)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """A year of a band from pole to pole, as a Pathfinder database, with its table."""
    folder = tmp_path_factory.mktemp("year")
    scenario = Scenario(format="pathfinder", cycles=37, first_cycle=18, region=(170, 230, -66, 66))
    return folder, simulated(folder, scenario)


@pytest.fixture(scope="module")
def poseidon(tmp_path_factory):
    """Five cycles of the Pacific, of which the third is Poseidon's and 14 mm high."""
    folder = tmp_path_factory.mktemp("poseidon")
    scenario = Scenario(
        format="pathfinder",
        cycles=5,
        first_cycle=18,
        region=(150, 270, -60, 60),
        poseidon_bias_m=0.014,
    )
    simulated(folder, scenario, "mean.remove=false")  # its config states the bias
    return folder


def test_the_orbit_error_has_no_jump_and_does_not_show_its_windows(year, tmp_path, monkeypatch):
    folder, table = year
    with xr.open_dataset(folder / "out/alongtrack.nc") as file:
        coefficients_m = file.orbit_error_coefficients.values.reshape(-1, 5)
    turn = np.pi * (np.arange(1, len(coefficients_m)) - 0.5)
    jumps_m = evaluate(np.diff(coefficients_m, axis=0), basis(turn))
    assert np.abs(jumps_m).max() < 2e-4 and coefficients_m[:, 1].std() > 0.01
    monkeypatch.setattr(windows, "CORE_DAYS", 1000)
    in_one = reprocess((), tmp_path, "output.woce_files=false", config=folder / "hpcalt.toml")
    with hpcalt.open_alongtrack(in_one) as other:
        gap_m = abs(table.orbit_error - other.orbit_error)
    print(f"windows against one solve: {rms(gap_m):.5f} m rms, {float(gap_m.max()):.5f} at most")
    assert 0 < rms(gap_m) < 0.002


def test_the_groups_of_orbit_error_nc_describe_what_was_removed(year):
    groups = xr.load_dataset(year[0] / "out/orbit_error.nc")
    with xr.open_dataset(year[0] / "out/alongtrack.nc") as file:
        removed_m = file.orbit_error_coefficients.values.reshape(-1, 5)
    first = (254 * groups.first_cycle.values + groups.first_pass.values - 1) // 4 * 4 - 254 * 18
    means_m = removed_m[first[1:-1, None] + np.arange(4)].mean(axis=1)
    for term, name in enumerate(COEFFICIENTS):
        np.testing.assert_allclose(groups[name][1:-1], means_m[:, term], atol=1e-7)
    np.testing.assert_array_equal(groups.prior_variance, groups.cos_1_prior)
    assert 0.02 < groups.prior_variance.median() ** 0.5 < 0.035


def test_cycle_by_cycle_pairs_passes_within_a_cycle(year, tmp_path):
    settings = ("orbit_error.solve=cycle", "output.woce_files=false")
    by_cycle = reprocess((), tmp_path, *settings, config=year[0] / "hpcalt.toml")
    with (
        xr.open_dataset(by_cycle / "crossovers.nc") as own,
        xr.open_dataset(year[0] / "out/crossovers.nc") as both,
    ):
        assert (own.cycle_ascending == own.cycle_descending).all()
        assert own.sizes["crossover"] == (both.cycle_ascending == both.cycle_descending).sum()
        assert abs(both.time_ascending - both.time_descending).max() <= np.timedelta64(10, "D")
        assert both.sizes["crossover"] > 1.8 * own.sizes["crossover"]
    found = summary(by_cycle)["crossovers"]
    assert found["rms_left_out_cm"] < 0.9 * found["rms_before_cm"]


@pytest.mark.parametrize(("choice", "removed_cm"), [("remove", 1.4), ("warn", 0)])
def test_a_poseidon_bias_is_removed_or_named_and_not_smeared(
    poseidon, tmp_path, choice, removed_cm
):
    settings = f"crossovers.poseidon_bias={choice}", "mean.remove=false", "output.woce_files=false"
    run = reprocess(poseidon / "data", tmp_path, *settings)
    found = summary(run)
    assert found["crossovers"]["poseidon_bias_cm"] == pytest.approx(1.4, abs=0.3)
    assert found["crossovers"]["poseidon_bias_removed_cm"] == pytest.approx(removed_cm, abs=0.3)
    assert any("poseidon_bias_m = 0.01" in text for text in found["warnings"]) == (choice == "warn")
    with xr.open_dataset(run / "orbit_error.nc") as file:
        np.testing.assert_allclose(100 * file.poseidon_bias, [0, 0, removed_cm, 0, 0], atol=0.3)
    with hpcalt.open_alongtrack(run) as table, hpcalt.open_alongtrack(poseidon / "out") as stated:
        miss_cm = 100 * (table.sla - stated.sla).mean("point").values
    np.testing.assert_allclose(miss_cm[[0, 1, 3, 4]], 0, atol=0.02)
    assert miss_cm[2] == pytest.approx(1.4 - removed_cm, abs=0.3)


def test_a_window_that_cannot_fit_the_memory_is_refused(year, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "PROGRAM_MB", 295)
    with pytest.raises(hpcalt.InputError, match=r"run\.memory_mb: .* needs about 3\d\d MB"):
        reprocess(
            (),
            tmp_path,
            "run.memory_mb=300",
            "input.cycles=[18,23]",
            config=year[0] / "hpcalt.toml",
        )


@pytest.mark.long
def test_ten_years_of_the_real_ocean_give_their_trend(real_data, tmp_path):
    """With eddies, noise, orbit error and Poseidon's bias, and every setting at its default."""
    ocean = str(real_data / "duacs" / "monthly-1deg-1993-2020.nc")
    scenario = Scenario(
        format="pathfinder",
        ocean_file=ocean,
        add_built_in_ocean=True,
        trend_mm_per_year=0,
        seasonal_m=0,
        first_cycle=12,
        cycles=353,  # to the last on this track, in August 2002
    )
    simulate_mission(tmp_path, scenario)
    run = reprocess(tmp_path / "data", tmp_path / "out", "output.woce_files=false")
    with xr.open_dataset(run / "alongtrack.nc") as file:
        deep = np.flatnonzero(file.depth >= 200)[::41]
        found_m = np.array([cycle.values[deep] for cycle in file.sla], float)
        latitude, longitude = file.latitude.values[deep], file.longitude.values[deep]
        time = file.pass_time.values[:, file.pass_number.values[deep] - 1]
    day, true_m = days(time), Truth.load(tmp_path).anomaly(latitude, longitude, time)
    weight = np.cos(np.radians(latitude)) ** 2
    weight = weight * (np.isfinite(found_m + true_m) & (np.abs(found_m) <= 1.5))
    true_m -= np.nansum(true_m * (weight > 0), axis=0) / np.maximum((weight > 0).sum(axis=0), 1)
    years = np.nanmean(day, axis=1) / 365.25
    found, true = (
        1000 * np.polyfit(years, np.nansum(m * weight, axis=1) / weight.sum(axis=1), 1)[0]
        for m in (found_m, true_m)
    )
    print(summary(run)["crossovers"], summary(run)["seconds"], summary(run)["warnings"])
    print(f"{years[0] + 1990:.2f} to {years[-1] + 1990:.2f}: {found:.3f} mm/yr, true {true:.3f}")
    assert 2 < true < 4 and found == pytest.approx(true, abs=0.05)


def test_the_period_of_the_mean_is_its_zero(gulf_stream, tmp_path):
    period = ("mean.start=1993-06-01", "mean.end=1993-08-15", "output.woce_files=false")
    period += ("mean.drop_spikes=false",)  # a spike that the mean leaves out stays in the table
    with hpcalt.open_alongtrack(
        reprocess((), tmp_path, *period, config=gulf_stream / "hpcalt.toml")
    ) as table:
        inside = (table.time >= np.datetime64("1993-06-01")) & (
            table.time < np.datetime64("1993-08-16")
        )
        assert abs(table.sla.where(inside).mean("cycle")).max() < 1e-6
        assert abs(table.sla.mean("cycle")).mean() > 0.01
        known = np.isfinite(table["mean"])
        assert (table.sla.where(inside).count("cycle") == table.mean_count)[known].all()
        with hpcalt.open_alongtrack(gulf_stream / "out") as whole:
            assert abs((table.sla + table["mean"]) - (whole.sla + whole["mean"])).max() < 1e-6
