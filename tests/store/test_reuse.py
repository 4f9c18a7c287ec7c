"""A rerun redoes just what has changed, and ends where a run from scratch does."""

import os
import re
import shutil
import tomllib

import netCDF4
import pytest
from altering import JASON2
from running import (
    NETCDF_RESULTS,
    assert_same_results,
    assert_same_woce_files,
    command,
    job_of,
    reprocess,
    summary,
)

import hpcalt
from hpcalt.ingest import heights
from hpcalt.ingest.finding import probing
from hpcalt.simulate import Scenario, simulate_mission
from hpcalt.version import FORMAT_VERSION
from hpcalt.workflows.reprocess import alongtrack_stage

REGION = "input.region=296/308/30/42"  # small maps are quick


@pytest.fixture
def opened(monkeypatch):
    """The names of the input files that get opened."""
    names = set()

    def noting(original):
        return lambda path, *rest, **options: (
            names.add(path.name) or original(path, *rest, **options)
        )

    monkeypatch.setattr(heights, "read_file", noting(heights.read_file))
    monkeypatch.setattr(probing, "probe_file", noting(probing.probe_file))
    return names


@pytest.fixture
def mission(gulf_stream, tmp_path):
    """A copy of five cycles, to change at will."""
    for cycle in range(31, 36):
        name = f"data/MGB_{cycle:03d}"
        shutil.copytree(gulf_stream / name, tmp_path / name)
    shutil.copy(gulf_stream / "hpcalt.toml", tmp_path)
    return tmp_path


def run(mission, *overrides, out="out"):
    return reprocess((), mission / out, REGION, *overrides, config=mission / "hpcalt.toml")


def written(out):
    return {name: (out / f"{name}.nc").stat().st_mtime_ns for name in NETCDF_RESULTS}


def assert_as_from_scratch(mission, *overrides):
    scratch = run(mission, *overrides, out="scratch")
    assert_same_results(mission / "out", scratch)
    assert_same_woce_files(mission / "out", scratch)
    for key in ("records", "crossovers", "input_digest", "cycles"):
        assert summary(mission / "out")[key] == summary(scratch)[key]
    for name in NETCDF_RESULTS:
        with (
            netCDF4.Dataset(mission / "out" / f"{name}.nc") as a,
            netCDF4.Dataset(scratch / f"{name}.nc") as b,
        ):
            assert (a.settings, a.input_digest) == (b.settings, b.input_digest)


@pytest.mark.parametrize(
    ("setting", "redone", "reads"),
    [
        ("grids.gaussian.width_days=4", ("ssh05d", "ssh10d"), False),
        ("mean.min_cycles=4", ("alongtrack", "editing", "ssh05d", "ssh10d"), False),
        ("orbit_error.solve=cycle", NETCDF_RESULTS, False),
        ("editing.ranges.wave_height=[0,3]", NETCDF_RESULTS, True),
    ],
)
def test_a_changed_setting_redoes_what_depends_on_it(mission, opened, setting, redone, reads):
    before = written(run(mission))
    opened.clear()
    after = written(run(mission, setting))
    assert {name for name in after if after[name] != before[name]} == set(redone)
    assert bool(opened) == reads
    assert_as_from_scratch(mission, setting)


def test_reordered_products_are_tried_in_their_new_order(real_data, tmp_path):
    def product(anomaly):
        names = {"title": anomaly, "detect": "ssha", "latitude": "lat", "longitude": "lon"}
        return names | {"variables": {"anomaly": anomaly}}

    products = [("a", product("ssha")), ("b", product("ssha + pole_tide"))]
    for order in (products, products[::-1]):
        config = {"products": dict(order)}
        found = summary(reprocess(real_data / JASON2, tmp_path, "mean.remove=false", config=config))
        titles = [entry["product"] for entry in (*found["recipes"], *found["baselines"])]
        assert [title.split(",")[0] for title in titles] == [order[0][1]["title"]] * 2


def test_a_report_of_earlier_results_is_warned_of(mission, caplog):
    page = run(mission) / "report" / "index.html"
    page.parent.mkdir()
    page.write_text("hpcalt")
    run(mission)
    assert "describes earlier results" not in caplog.text
    run(mission, "mean.min_cycles=4")
    assert "describes earlier results" in caplog.text


def test_new_files_alone_are_read(mission, gulf_stream, opened):
    late = sorted((mission / "data/MGB_035").iterdir())[-1]
    late.unlink()
    run(mission)
    opened.clear()
    shutil.copy(gulf_stream / "data/MGB_035" / late.name, late)
    new = shutil.copytree(gulf_stream / "data/MGB_036", mission / "data/MGB_036")
    run(mission)
    assert opened == {late.name, *(path.name for path in new.iterdir())}
    assert_as_from_scratch(mission)


def test_removed_files_leave_no_trace(mission):
    maps = len(list(run(mission).glob("woce/*")))
    shutil.rmtree(mission / "data/MGB_035")
    sorted((mission / "data/MGB_032").iterdir())[3].unlink()
    assert len(list(run(mission).glob("woce/*"))) < maps
    assert_as_from_scratch(mission)


def test_a_file_changed_under_its_old_size_and_date_is_read_again(mission, opened):
    kept = summary(run(mission))["records"]["kept"]
    opened.clear()
    path = max((mission / "data/MGB_033").iterdir(), key=lambda path: path.stat().st_size)
    status, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-456] + content[-228:] * 2)  # the last record, twice
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert summary(run(mission))["records"]["kept"] == kept - 1
    assert opened == {path.name}


def test_lost_results_and_torn_work_files_are_made_again(mission):
    out = run(mission)
    (out / "ssh10d.nc").unlink()
    next((out / "woce").iterdir()).unlink()
    for name in (
        "cycle-33.work",
        "window-1.work",
        "mean.json",
        next((out / "hpcalt-work").glob("catalogue*")),
    ):
        os.truncate(out / "hpcalt-work" / name, 40)
    run(mission)
    assert_as_from_scratch(mission)


def test_damaged_and_misplaced_cycle_files_are_made_again(mission, opened):
    work = run(mission) / "hpcalt-work"
    content = bytearray((work / "cycle-32.work").read_bytes())
    fifth = len(content) // 5
    content[3 * fifth : 4 * fifth] = bytes(fifth)
    (work / "cycle-32.work").write_bytes(content)
    shutil.copy(work / "cycle-35.work", work / "cycle-34.work")
    opened.clear()
    run(mission, "mean.min_cycles=3")
    assert opened == {path.name for path in mission.glob("data/MGB_03[24]/*")}
    assert_as_from_scratch(mission, "mean.min_cycles=3")


def test_a_large_copy_of_a_database_is_not_kept(tmp_path, monkeypatch):
    simulate_mission(tmp_path, Scenario(format="pathfinder", cycles=3, region=(296, 308, 30, 42)))
    before = written(run(tmp_path))
    assert len(list(tmp_path.glob("out/hpcalt-work/cycle-*"))) == 3
    monkeypatch.setattr(alongtrack_stage, "_LARGEST_COPY_BYTES", 1000)
    for _ in range(2):
        assert written(run(tmp_path)) == before
        assert not list(tmp_path.glob("out/hpcalt-work/cycle-*"))


def test_force_starts_over_and_deletes_only_what_hpcalt_wrote(mission):
    out = run(mission)
    theirs = [
        out / name
        for name in ("notes.txt", "woce/ssh05d19800101.nc", "woce/mine.nc", "hpcalt-work/a.txt")
    ]
    for path in theirs:
        path.write_text("mine")
    before = written(out)
    assert "5 cycles to do\n" in command(*job_of(mission, out, REGION), "--force").stderr
    assert all(before[name] != stamp for name, stamp in written(out).items())
    assert all(path.read_text() == "mine" for path in theirs)


def test_somebody_elses_file_is_not_overwritten(mission):
    (mission / "out").mkdir()
    (mission / "out/summary.json").write_text("{}")
    with pytest.raises(hpcalt.InputError, match=r"summary\.json: hpcalt did not write this"):
        run(mission)
    assert list(mission.glob("out/*")) == [mission / "out/summary.json"]


def test_a_dry_run_writes_nothing_and_knows_what_is_left(mission):
    files = len(list(mission.glob("data/*/*")))
    plan = command(*job_of(mission, mission / "out", REGION), "--dry-run").stdout
    assert f"to read  {files} of {files} passes" in plan
    assert not (mission / "out").exists()
    run(mission)
    assert (
        f"to read  0 of {files}"
        in command(*job_of(mission, mission / "out", REGION), "--dry-run").stdout
    )


def test_the_dry_run_foresees_the_disk_of_a_global_run(topex, tmp_path):
    plan = command(*job_of(topex, tmp_path), "--dry-run").stdout
    used = sum(path.stat().st_size for path in (topex / "out").rglob("*"))
    assert float(re.search(r"disk +about (\d+) MB", plan)[1]) * 1e6 == pytest.approx(used, rel=0.25)


def test_run_toml_repeats_the_run(mission):
    out = run(mission, "grids.gaussian.width_days=4", "mean.start=1993-07-25")
    assert_same_results(out, reprocess((), mission / "again", config=out / "run.toml"))


def test_every_output_says_where_it_came_from(gulf_stream):
    out = gulf_stream / "out"
    for path in [*out.glob("*.nc"), *out.glob("woce/*")]:
        with netCDF4.Dataset(path) as file:
            assert (file.hpcalt_version, file.format_version) == (
                hpcalt.__version__,
                FORMAT_VERSION,
            )
            assert file.input_digest == summary(out)["input_digest"]
            assert tomllib.loads(file.settings)["crossovers"]["max_lag_days"] == 10
