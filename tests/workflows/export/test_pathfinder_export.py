"""hpcalt export pathfinder, and the look-up of one point."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from joining_runs import PACIFIC, UNADJUSTED, mission
from running import command, reprocess

import hpcalt
from hpcalt import InputError
from hpcalt.formats.passes.pathfinder import Database
from hpcalt.workflows.export import pathfinder as exporter
from hpcalt.workflows.export.pathfinder import export_pathfinder

AS_IT_IS = (*UNADJUSTED, "output.woce_files=false")
AROUND_THE_FIRST_NODE = (80, 110, -25, 10)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """From MGDR-B passes, with Poseidon, and with the half of pass 1 that changes its cycle."""
    folder = tmp_path_factory.mktemp("exported")
    run = mission(folder, "topex", format="mgdr", region=AROUND_THE_FIRST_NODE)
    command("export", "pathfinder", run, "-o", folder / "database")
    return run, folder / "database"


def test_numpy_reads_ssh_dat_by_the_published_layout(exported):
    run, database = exported
    record = np.dtype([("index", ">i2"), ("revolution", ">i2"), ("mm", ">i2", 5)])
    records = np.fromfile(database / "ssh.dat", record)
    assert np.all(np.diff(records["revolution"].astype(int) * 10000 + records["index"]) > 0)
    with hpcalt.open_alongtrack(run) as table:
        order = np.lexsort((table["index"], table.revolution))
        expected_mm = 1000 * (table.sla + table["mean"]).values.T[order]
        early = ((table.revolution == 127) & (table.pass_number == 1)).values[order]
        np.testing.assert_array_equal(records["index"], table["index"][order])
    assert early.any()
    found_mm = np.where(records["mm"] == 32767, np.nan, records["mm"])
    np.testing.assert_allclose(found_mm[~early, 1:], expected_mm[~early], atol=0.501)
    np.testing.assert_allclose(found_mm[early, :-1], expected_mm[early], atol=0.501)
    assert json.loads((database / "pathfinder.json").read_text())["cycles"] == [17, 18, 19, 20, 21]


def swapped(database, folder):
    shutil.copytree(database, folder)
    sizes = {"reforb.dat": "i4", "directry.dat": "i4", "time.dat": "f8"}
    for path in folder.glob("*.dat"):
        np.fromfile(path, sizes.get(path.name, "i2")).byteswap().tofile(path)
    return folder


@pytest.mark.parametrize("little_endian", [False, True])
def test_read_back_it_gives_the_same_table(exported, tmp_path, little_endian):
    run, database = exported
    database = swapped(database, tmp_path / "little") if little_endian else database
    back = reprocess(database, tmp_path / "out", *AS_IT_IS)
    with hpcalt.open_alongtrack(run) as one, hpcalt.open_alongtrack(back) as other:
        one = one.load().isel(point=np.isfinite(one["mean"].values))
        for name in ("cycle", "revolution", "index"):
            np.testing.assert_array_equal(one[name], other[name])
        for name, within in (
            ("latitude", 1e-6),
            ("longitude", 1e-6),
            ("mean_sea_surface", 0.00501),
        ):
            np.testing.assert_allclose(one[name], other[name], atol=within, rtol=0)
        np.testing.assert_allclose(one.sla + one["mean"], other.sla + other["mean"], atol=0.000501)
        known = np.isfinite(one.sla.values)
        assert set(np.unique(one.altimeter.values[known])) == {1, 3}
        np.testing.assert_array_equal(one.altimeter.values[known], other.altimeter.values[known])
        barometers_m = (table.inverse_barometer.values[known] for table in (one, other))
        np.testing.assert_allclose(*barometers_m, atol=0.000501)
        assert np.abs(one.time.values - other.time.values)[known].max() < np.timedelta64(2, "s")


@pytest.mark.parametrize(
    ("name", "revolutions", "indices"), [("ers2", 501, 6036), ("gfo", 244, 6038)]
)
def test_other_orbits_come_back_as_the_simulator_wrote_them(
    tmp_path, monkeypatch, name, revolutions, indices
):
    run = mission(tmp_path, name, *AS_IT_IS, "mean.remove=false", cycles=2, region=PACIFIC)
    monkeypatch.setattr(exporter, "CELLS_AT_ONCE", 5000)
    export_pathfinder(run, tmp_path / "again")

    def read(folder, file, dtype, width):
        return np.fromfile(tmp_path / folder / file, dtype).reshape(-1, width)

    kept = (read("data", "ssh.dat", ">i2", 4)[:, 2:] != 32767).any(axis=1)
    for file, dtype, width in (
        ("ssh.dat", ">i2", 4),
        ("ssh_noib.dat", ">i2", 4),
        ("reforb.dat", ">i4", 2),
        ("mss.dat", ">i2", 1),
    ):
        np.testing.assert_array_equal(
            read("again", file, dtype, width), read("data", file, dtype, width)[kept]
        )
    ours, theirs = (read(folder, "time.dat", ">f8", 2) for folder in ("again", "data"))
    np.testing.assert_allclose(
        ours[np.isfinite(theirs)], theirs[np.isfinite(theirs)], atol=1e-7, rtol=0
    )
    assert read("again", "directry.dat", ">i4", indices).shape[0] == revolutions


def test_what_the_input_lacks_is_said_and_not_written(exported, jason3_run, tmp_path):
    shutil.copytree(exported[1], tmp_path / "database")  # whose files must not stay behind
    result = command("export", "pathfinder", jason3_run, "-o", tmp_path / "database")
    notes = json.loads((tmp_path / "database" / "pathfinder.json").read_text())["notes"]
    for name in ("ssh_noib.dat", "mss.dat"):
        assert f"{name}: not written" in result.stderr
        assert name in notes
        assert not (tmp_path / "database" / name).exists()
    back = reprocess(tmp_path / "database", tmp_path / "out", *AS_IT_IS, "mean.remove=false")
    with (
        xr.open_dataset(jason3_run / "alongtrack.nc") as one,
        xr.open_dataset(back / "alongtrack.nc") as other,
    ):
        np.testing.assert_allclose(one.sla, other.sla, atol=0.000501)


def test_somebody_elses_database_is_not_overwritten(exported, tmp_path):
    (tmp_path / "SSH.DAT").write_bytes(b"the only copy")
    with pytest.raises(InputError, match="did not export this"):
        export_pathfinder(exported[0], tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["SSH.DAT"]


def test_a_point_is_looked_up_without_reading_the_rest(exported, tmp_path, monkeypatch):
    run, database = exported
    ours = hpcalt.extract(run, near=(-10, 90))
    point, sizes, chunks = (int(ours.revolution), int(ours["index"])), [], Database._chunks
    monkeypatch.setattr(
        Database, "_chunks", lambda s, n, r: sizes.append(len(r)) or chunks(s, n, r)
    )
    little = swapped(database, tmp_path / "little")
    bare = tmp_path / "bare"
    shutil.copytree(database, bare, ignore=shutil.ignore_patterns("directry.dat", "*.json"))
    for folder in (database, little, bare):
        sizes.clear()
        found = hpcalt.extract(folder, point=point).dropna("time", subset=["ssh"])
        assert set(sizes) == {1}
        assert len(sizes) < (25 if folder == bare else 7)
        known = np.isfinite(ours.sla.values)
        np.testing.assert_allclose(found.ssh, (ours.sla + ours["mean"])[known], atol=0.000501)
        assert np.abs(found.time.values - ours.time.values[known]).max() < np.timedelta64(2, "s")
        assert float(found.latitude) == pytest.approx(float(ours.latitude), abs=1e-6)
        for absent in ((1, 3000), (500, 1), (0, 0)):
            with pytest.raises(InputError, match="no heights"):
                hpcalt.extract(folder, point=absent)
    assert int(hpcalt.extract(database / "ssh.dat", near=(-10, 90))["index"]) == point[1]

    directory = np.fromfile(little / "directry.dat", "<i4")
    (directory + (directory > 0)).astype("<i4").tofile(little / "directry.dat")
    with pytest.raises(InputError, match="does not lead to the records"):
        hpcalt.extract(little, point=point)


def test_cycle_zero_and_a_merged_run_can_be_exported(merged, tmp_path):
    scenario = {"format": "gdr", "first_cycle": 0, "cycles": 2, "region": (85, 100, -25, -5)}
    for k, run in enumerate((mission(tmp_path, "jason2", **scenario), merged)):
        export_pathfinder(run, tmp_path / f"database{k}")
        back = reprocess(tmp_path / f"database{k}", tmp_path / f"back{k}", *AS_IT_IS)
        with (
            xr.open_dataset(run / "alongtrack.nc") as one,
            xr.open_dataset(back / "alongtrack.nc") as other,
        ):
            np.testing.assert_array_equal(one.cycle, other.cycle)
            np.testing.assert_allclose(
                one.sla.values[:, np.isfinite(one["mean"].values)], other.sla, atol=0.001
            )
