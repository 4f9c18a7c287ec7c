"""The whole chain on simulated TOPEX/Poseidon, against the truth that was put in."""

import numpy as np
import pytest
import xarray as xr
from running import reprocess, summary
from scipy.spatial import cKDTree
from twins import bin_means, gaussian_node

import hpcalt
from hpcalt.simulate import Scenario, Truth, simulate_mission
from hpcalt.workflows.reprocess import orbit_windows as windows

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


def test_the_orbit_error_has_no_jump_between_cycles_or_windows(year, tmp_path, monkeypatch):
    folder, table = year
    monkeypatch.setattr(windows, "CORE_DAYS", 1000)
    in_one = reprocess((), tmp_path, "output.woce_files=false", config=folder / "hpcalt.toml")
    with hpcalt.open_alongtrack(in_one) as other:
        gap_m = abs(table.orbit_error - other.orbit_error)
        print(
            f"windows against one solve: {rms(gap_m):.5f} m rms, {float(gap_m.max()):.5f} at most"
        )
        assert 0 < gap_m.max() < 0.002
    with xr.open_dataset(folder / "out/orbit_error.nc") as groups:
        steps_m = np.abs(np.diff([groups[name] for name in ("constant", "cos_1", "sin_1")]))
        boundary = np.diff(groups.first_cycle) > 0
    assert rms(steps_m[:, boundary]) < 1.3 * rms(steps_m[:, ~boundary])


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


def test_the_adjustment_leaves_the_seasons_alone(tmp_path):
    scenario = Scenario.perfect(format="pathfinder", cycles=37, region=(170, 230, -66, 66))

    def share_of_the_seasons_kept(*overrides):
        table = simulated(tmp_path, scenario, *overrides)
        north = table.isel(point=np.flatnonzero(table.latitude > 20)[::9])
        true_m = np.nanmean(true_heights(tmp_path, north), axis=1)
        assert np.ptp(true_m) > 0.07
        return np.polyfit(true_m, north.sla.mean("point"), 1)[0]

    kept = share_of_the_seasons_kept(), share_of_the_seasons_kept("orbit_error.ocean_period_days=0")
    print("seasons kept", kept)
    assert kept[0] == pytest.approx(1, abs=0.005) and kept[1] < 0.95


def test_the_period_of_the_mean_is_its_zero(gulf_stream, tmp_path):
    period = ("mean.start=1993-06-01", "mean.end=1993-08-15", "output.woce_files=false")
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
