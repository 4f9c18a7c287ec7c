"""Finished runs, merged ones and old ones, alone and with files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from mapping_tracks import START, Track, mapped, rms, track, write_table
from running import command, summary

import hpcalt
from hpcalt.simulate import Truth

REGION, DAYS = "299/305/33/39", {"start": "1993-08-01", "end": "1993-08-20"}


def test_drifting_heights_are_brought_to_the_time_mean_of_the_run(gulf_stream, tmp_path):
    """They stand 30 cm high, and on the mean sea surface instead of the run's 200-day mean."""
    truth = Truth.load(gulf_stream)

    def anomaly_m(north, east, day):
        return truth.anomaly(north, east, START + (day * 86400).astype("m8[s]"))

    points = track("envisat", 60, (296, 308, 30, 42))
    points = Track(points.day + (np.datetime64("1993-07-10") - START).astype(int), *points[1:])
    height_m = anomaly_m(points.latitude, points.longitude, points.day) + 0.3
    drifting = write_table(tmp_path / "drifting.nc", points, height_m)
    settings = {"region": REGION, **DAYS, "heights_per_solve": 700}
    alone = mapped(gulf_stream / "out", tmp_path / "alone", **settings)
    both = mapped([drifting, gulf_stream / "out"], tmp_path / "both", **settings)
    assert both.zero_level == alone.zero_level and both.zero_level.startswith("time mean of 1993")

    with hpcalt.open_alongtrack(gulf_stream / "out") as run:
        on_track = {
            name: xr.DataArray(run[name].values, dims="point") for name in ("latitude", "longitude")
        }
        mean_m = run["mean"].values
    day = (both.time.values - START) / np.timedelta64(1, "D")
    north, east = (axis.values for axis in on_track.values())
    true_m = anomaly_m(north, east, day[:, None]) - mean_m
    miss_m = [maps.sla.interp(on_track).values - true_m for maps in (alone, both)]
    assert rms(miss_m[1]) < 0.9 * rms(miss_m[0]) < 0.03
    added_m = (miss_m[1] - miss_m[0]).mean(axis=0)
    inside = np.isfinite(added_m + mean_m)
    assert abs(np.polyfit(mean_m[inside], added_m[inside], 1)[0]) < 0.15  # of the mean comes back
    assert both.err_sla.mean() < 0.8 * alone.err_sla.mean()
    assert summary(tmp_path / "both")["missions"][1]["bias_cm"] == pytest.approx(30, abs=2)


def test_the_files_of_a_run_add_nothing_to_it_but_are_counted(gulf_stream, tmp_path):
    cycle = sorted((gulf_stream / "data").iterdir())[8]
    mapped(
        [gulf_stream / "out", cycle],
        tmp_path,
        region="301/303/35/37",
        start="1993-08-01",
        end="1993-08-01",
    )
    run, files = summary(tmp_path)["missions"]
    assert (run["name"], files["name"]) == ("topex", "topex_2") and summary(tmp_path)["simulated"]
    assert files["rejected"]["in_an_earlier_source"] > 20 * files["mapped"]


def test_a_merged_run_gives_all_its_missions_and_tracks(merged, tmp_path):
    with hpcalt.open_alongtrack(merged) as run:
        north, east = float(run.latitude.mean()), float(run.longitude.mean())
    region = (east - 1, east + 1, north - 1, north + 1)
    maps = mapped(
        merged, tmp_path, "Envisat", region, "2002-11-01", "2002-11-20", heights_per_solve=500
    )
    found = summary(tmp_path)
    rows = {row["name"]: row for row in found["missions"]}
    assert (
        rows["jason1"]["bias_from"] == "reference"
        and rows["envisat"]["withheld"]
        and maps.sla.count()
    )
    assert abs(found["scores"][0]["mean_miss_cm"]) < 3  # its bias of 45 cm went in the merge


def test_a_run_of_format_1_is_mapped(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "stored/format-1.tar.xz", tmp_path / "stored")
    table = min(tmp_path.rglob("alongtrack.nc"))
    maps = mapped(table.parent, tmp_path / "out", step_days=10)
    with hpcalt.open_alongtrack(table.parent) as run:
        assert 0.3 * rms(run.sla) < rms(maps.sla) < 1.1 * rms(run.sla)


def test_cycles_and_passes_choose_the_same_heights_of_a_run_and_of_its_files(gulf_stream, tmp_path):
    with hpcalt.open_alongtrack(gulf_stream / "out") as run:
        number = int(np.bincount(run.pass_number.values).argmax())
        held = int(run.sla.sel(cycle=[26, 27]).where(run.pass_number == number).count())
    for name in ("out", "data"):
        command(
            "map",
            gulf_stream / name,
            "-o",
            tmp_path / name,
            "--cycles",
            "26-27",
            "--passes",
            number,
            "--set",
            "map.report=false",
            "--set",
            "map.step_deg=1",
        )
        assert summary(tmp_path / name)["missions"][0]["mapped"] == pytest.approx(held, rel=0.08)


def test_a_run_is_not_written_over_or_named_twice(gulf_stream, tmp_path):
    run = gulf_stream / "out"
    with pytest.raises(hpcalt.InputError, match="this is a run"):
        mapped(run, run)
    with pytest.raises(hpcalt.InputError, match="named twice"):
        mapped([run, run / "alongtrack.nc"], tmp_path)
