"""A selection drops records and points, and changes no height that it keeps."""

import netCDF4
import numpy as np
import pytest
from running import command, job_of, reprocess, summary

import hpcalt
from hpcalt.simulate import Scenario, simulate_mission

RAW = ("mean.remove=false", "orbit_error.apply=false", "crossovers.reject_bad_passes=false")
RAW += ("output.woce_files=false",)


def heights(run):
    with hpcalt.open_alongtrack(run) as table:
        cells = table[["sla", "pass_number", "index"]].assign(t=table.time).load()
    return cells.to_dataframe().dropna(subset="sla").reset_index()


@pytest.mark.parametrize("kind", ["mgdr", "pathfinder"])
def test_a_selection_keeps_just_its_heights_and_leaves_them_as_they_are(kind, tmp_path):
    simulate_mission(tmp_path, Scenario(format=kind, cycles=3, region=(172, 188, -50, -38)))
    config = tmp_path / "hpcalt.toml"
    whole = heights(
        reprocess((), tmp_path / "a", *RAW, "input.region=170/190/-51/-37", config=config)
    )
    inside = whole[whole.longitude.between(176, 183) & whole.latitude.between(-47, -41)]
    passes = sorted(set(inside.pass_number))[1:]
    times = inside[inside.pass_number.isin(passes)].t.sort_values()
    start, end = (times.iloc[k].floor("s") for k in (20, -20))  # both within a pass
    chosen = [
        f"input.passes={passes}",
        f"input.start={start.isoformat()}",
        f"input.end={end.isoformat()}",
    ]
    out = reprocess(
        (), tmp_path / "b", *RAW, "input.region=176/-177/-47/-41", *chosen, config=config
    )

    found = heights(out)
    expected = inside[inside.pass_number.isin(passes) & inside.t.dt.floor("s").between(start, end)]
    for name in ("cycle", "pass_number", "index", "sla"):
        np.testing.assert_array_equal(found[name], expected[name])
    assert summary(out)["records"]["kept"] == pytest.approx(len(found), rel=0.1)
    with netCDF4.Dataset(out / "crossovers.nc") as file:
        assert np.all(np.abs(file["latitude"][:] + 44) <= 3)
    assert sum(path.stat().st_size for path in out.rglob("*")) < 4e6


def test_a_later_end_reads_only_the_cycles_near_it(gulf_stream, tmp_path, caplog):
    options = "input.region=296/308/30/42", "input.cycles=30-40"
    caplog.set_level("INFO", "hpcalt")
    for end in ("1993-08-10", "1993-08-20"):
        reprocess((), tmp_path, *options, f"input.end={end}", config=gulf_stream / "hpcalt.toml")
    assert "2 cycles to do, 3 up to date" in caplog.text


def test_a_shelf_sea_is_warned_of_before_and_after_the_run(gulf_stream, tmp_path):
    options = "input.region=296/308/30/42", "input.cycles=31-32"
    job = job_of(gulf_stream, tmp_path, *options, "grids.min_depth_m=5450")
    assert "grids.min_depth_m is 5450" in command(*job, "--dry-run").stderr
    command(*job)
    assert any("in water over 5450 m deep" in line for line in summary(tmp_path)["warnings"])
    reprocess((), tmp_path, *options, config=gulf_stream / "hpcalt.toml")
    assert not any("m deep" in line for line in summary(tmp_path)["warnings"])


def test_a_dry_run_catches_a_wrong_gauge_path(gulf_stream, tmp_path):
    job = job_of(gulf_stream, tmp_path, "report.enabled=true", "report.tide_gauges=['nowhere']")
    result = command(*job, "--dry-run", status=None)
    assert result.returncode and "nowhere" in result.stderr
