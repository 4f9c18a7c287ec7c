"""128 ranks give the results of one, move few bytes and share the work. See docs/clusters.md.

`make test-128-ranks` runs these and prints the counts. For a quick trial, set HPCALT_TEST_RANKS and
HPCALT_TEST_CYCLES lower.
"""

import json
import os
import shutil
from types import SimpleNamespace

import cftime
import counting
import numpy as np
import pytest
import xarray
from running import assert_same_results, assert_same_woce_files, finish, start, summary

from hpcalt.simulate import Scenario, simulate_mission
from hpcalt.store.names import WORK

pytestmark = [pytest.mark.long, pytest.mark.timeout(5400)]
RANKS = int(os.environ.get("HPCALT_TEST_RANKS", 128))
CYCLES = int(os.environ.get("HPCALT_TEST_CYCLES", 356))
# Every pass of every cycle crosses this strip, so the opens and the windows are those of the globe.
STRIP = (0, 360, -7, 7)


def join_days(days, cycle_file):
    """Make one file of a whole cycle, as MEaSUREs has them."""
    parts = [xarray.load_dataset(day, decode_cf=False) for day in sorted(days.glob("*.nc"))]
    for k, part in enumerate(parts):
        shift = cftime.date2num(cftime.num2date(0, part.time.units), parts[0].time.units)
        parts[k] = part.assign_coords(time=("time", part.time.values + shift, parts[0].time.attrs))
    cycle_file.parent.mkdir()
    options = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    xarray.concat(parts, "time", **options).to_netcdf(cycle_file)


@pytest.fixture(scope="module")
def launch(topex, real_data, jason3_run, tmp_path_factory):
    assert shutil.which("strace"), "the counts need strace"
    folder = tmp_path_factory.mktemp("launch").resolve()
    days = real_data / "jason3-global-cycle"
    join_days(days, folder / "one-file/cycle.nc")
    scenario = Scenario(format="pathfinder", cycles=CYCLES, first_cycle=9, region=STRIP)
    simulate_mission(folder / "strip", scenario)
    serial, no_woce = "output.parallel_hdf5=false", "output.woce_files=false"
    jobs = {
        "days": (None, [days], ["mean.remove=false", no_woce]),
        "cycle": (None, [folder / "one-file"], ["mean.remove=false", no_woce]),
        "parallel": (topex / "hpcalt.toml", [], []),
        "serial": (topex / "hpcalt.toml", [], [serial]),
        "mission": (folder / "strip/hpcalt.toml", [], [no_woce]),
    }
    jobs = {name: (job[0], job[1], folder / name, job[2]) for name, job in jobs.items()}
    process = start(folder, json.dumps(jobs, default=str), ranks=RANKS, program=[counting.__file__])
    result = finish(process, 5000)
    assert result.returncode == 0, result.stderr
    print(f"\nCounted on {RANKS} ranks:")
    return SimpleNamespace(folder=folder, days=days, uses=counting.file_uses(folder))


def test_128_ranks_give_the_results_of_one(launch, topex, jason3_run):
    for name in ("parallel", "serial"):
        assert summary(launch.folder / name)["ranks"] == RANKS
        assert_same_results(launch.folder / name, topex / "out")
        assert_same_woce_files(launch.folder / name, topex / "out")
    assert_same_results(launch.folder / "days", jason3_run)
    print(f"\nPeak memory of a rank: {summary(launch.folder / 'mission')['peak_memory_mb']} MB")


@pytest.mark.parametrize("kind", ["daily", "cycle"])
def test_128_ranks_read_each_input_file_twice_at_most(launch, kind):
    files = list((launch.days if kind == "daily" else launch.folder / "one-file").glob("*.nc"))
    readers = max(len(launch.uses[path].readers) for path in files)
    opens = max(launch.uses[path].opens for path in files)
    times = max(launch.uses[path].bytes["read"] / path.stat().st_size for path in files)
    print(
        f"\nReads of a {kind} file, at most: by {readers} ranks, in {opens} opens, "
        f"{times:.2f} times its bytes"
    )
    assert 1 <= readers <= 2 and 0 < times <= 2


def test_128_ranks_let_the_serial_writer_move_little_but_data(launch):
    run = launch.folder / "serial"
    ratios = {}
    for path, use in sorted(launch.uses.items()):
        if path.parent == run / WORK and path.suffix == ".growing":
            ratios[path.stem] = use.bytes.total() / (run / path.stem).stat().st_size
            print(
                f"\nBytes that the serial writer moves over bytes of {path.stem}: "
                f"{ratios[path.stem]:.2f}, in {use.calls.total():,} calls",
                end="",
            )
    assert len(ratios) >= 3 and 0.5 < min(ratios.values()) <= max(ratios.values()) <= 1.5


def test_128_ranks_open_few_work_files(launch):
    run = launch.folder / "mission"
    work = [use for path, use in launch.uses.items() if path.parent == run / WORK]
    results = [use for path, use in launch.uses.items() if path.parent == run]
    opens = sum(use.opens for use in work)
    print(f"\nOpens of work files, {CYCLES} cycles: {opens:,}", end="")
    print(f"; of results: {sum(use.opens for use in results):,}")
    assert CYCLES <= opens <= 50_000

    run = launch.folder / "serial"
    moved = [use.bytes for path, use in launch.uses.items() if path.is_relative_to(run)]
    left = sum(path.stat().st_size for path in run.rglob("*") if path.is_file())
    written, read = (sum(some[kind] for some in moved) / left for kind in ("write", "read"))
    print(f"Bytes over those left in a global run: {written:.2f} written, {read:.2f} read back")


def test_128_ranks_all_work_in_the_crossovers_stage(launch):
    seconds = np.array(counting.science_seconds(launch.folder, "mission", "crossovers"))
    working = np.sum(seconds > seconds.mean() / 10)
    print(
        f"\nRanks with work in the crossovers stage (a tenth of the mean or more): {working}; "
        f"busiest over the mean: {seconds.max() / seconds.mean():.2f} in processor time"
    )
    assert working == len(seconds) == RANKS


def test_128_ranks_share_the_grids_stage_evenly(launch):
    balance = summary(launch.folder / "serial")["grids"]["balance"]
    seconds = np.array(counting.science_seconds(launch.folder, "serial", "gridding"))
    ratio = balance["points_per_rank"]["most"] / balance["points_per_rank"]["mean"]
    print(
        f"\nBusiest rank over the mean in the grids stage: {ratio:.2f} in points, "
        f"{seconds.max() / seconds.mean():.2f} in processor time\n{balance}"
    )
    assert 1 <= ratio <= 1.5
