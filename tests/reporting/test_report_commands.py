"""`hpcalt report` and `hpcalt compare` as users meet them, on a small region."""

import json
import shutil
from datetime import date

import h5py
import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageSequence
from reports import checks, compare, make, page, results, skip_charts, table
from running import command, reprocess, summary

from hpcalt import HpcaltError, InputError
from hpcalt.simulate import Scenario, simulate_mission

NAME = "<i>atlantic &"
REGION = (-30, 10, -45, -15)  # across the 0° meridian


@pytest.fixture(scope="module")
def mission(built_once):
    """The runs `nasa` and `cnes`, of which the second has the worse orbit."""

    def build(parent):
        simulate_mission(folder := parent / NAME, Scenario(first_cycle=21, cycles=6, region=REGION))
        for orbit in ("nasa", "cnes"):
            reprocess(folder / "data", folder / orbit, f"corrections.orbit={orbit}")

    return built_once("atlantic", build) / NAME


@pytest.fixture
def run(mission, tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    return shutil.copytree(mission / "nasa", tmp_path / "run")


def assert_same_files(one, other):
    names = [*results(one)["files"], "index.html", "results.json"]
    assert len(names) > 10
    assert [n for n in names if (one / n).read_bytes() != (other / n).read_bytes()] == []


def test_the_report_is_the_same_on_any_number_of_ranks(mission, tmp_path):
    make(mission / "nasa", tmp_path / "one")
    done = command("report", mission / "nasa", "-o", tmp_path / "two", ranks=2)
    assert done.stderr.count("index.html") == 1
    assert_same_files(tmp_path / "one", tmp_path / "two")
    assert "<i>" not in page(tmp_path / "one") and "atlantic" in page(tmp_path / "one")


def test_compare_prefers_the_better_orbit_on_any_number_of_ranks(mission, tmp_path):
    found = compare(mission / "cnes", mission / "nasa", tmp_path / "one")
    change = found["crossovers"]["before"]["change_cm2"]
    assert change["value"] == pytest.approx(-2 * 2.5**2, abs=change["half_width"])
    assert checks(found)["Crossovers before adjustment"] is True
    assert found["settings"] == {"corrections.orbit": ["cnes", "nasa"]}
    done = command("compare", mission / "cnes", mission / "nasa", ranks=2, cwd=tmp_path)
    assert done.stdout.count("B is better than A") == 1
    assert_same_files(tmp_path / "one", tmp_path / "comparison")


def test_a_run_is_no_better_than_itself(mission, run, tmp_path):
    found = compare(mission / "nasa", run, tmp_path / "same")
    assert found["verdict"]["text"].endswith("simulated. Neither run is significantly better.")
    assert found["crossovers"]["shared"] == summary(run)["crossovers"]["used"]
    assert found["variability"]["change_cm2"]["value"] == found["sea_level"]["mean_change_mm"] == 0


def test_compare_refuses_what_it_cannot_match(mission, run, tmp_path):
    for scenario, message in (
        (Scenario(first_cycle=40, cycles=2, region=REGION), "shares no cycle"),
        (
            Scenario(mission="geosat", format="pathfinder", cycles=2, region=REGION),
            "share no points",
        ),
    ):
        simulate_mission(folder := tmp_path / message, scenario)
        other = reprocess((), folder / "out", config=folder / "hpcalt.toml")
        with pytest.raises(InputError, match=message):
            compare(run, other, tmp_path / "comparison")
    assert not (tmp_path / "comparison").exists()
    with pytest.raises(InputError, match="belongs to a run"):
        compare(mission / "cnes", run, run / "report")


def test_a_failed_figure_costs_neither_the_grids_nor_the_rest(
    mission, tmp_path, monkeypatch, caplog
):
    def broken(*_):
        raise ZeroDivisionError("<no ink>")

    skip_charts(monkeypatch)
    again = mission / "data", tmp_path, "report.enabled=true"
    with monkeypatch.context() as patch:
        patch.setattr("hpcalt.reporting.sheet.field_image", broken)
        patch.setattr("hpcalt.reporting.scans.crossover_scan._statistics", broken)
        reprocess(*again)
        assert (tmp_path / "ssh10d.nc").exists()
        assert any("figure variability failed" in line for line in summary(tmp_path)["warnings"])
        assert "Crossovers failed: ZeroDivisionError: &lt;no ink&gt;" in page(tmp_path / "report")
        assert results(tmp_path / "report")["spectra"]["noise_cm"]["TOPEX"] > 1
        with pytest.raises(HpcaltError, match="no ink") as raised:
            make(tmp_path, None)
        assert raised.value.exit_status == 1
    reprocess(*again)
    assert results(tmp_path / "report")["failures"] == []
    assert not any("failed" in line for line in summary(tmp_path)["warnings"])
    with caplog.at_level("INFO", "hpcalt"):
        reprocess(*again)
    assert "report: up to date" in caplog.text


def test_a_scan_that_fails_on_one_rank_does_not_hang_the_others(run, request):
    fault = (request.config.rootpath / "tests/faults.py", "raise")
    fault += ("reporting.scans.track_scan:_repeats", "2", "1")
    done = command("report", run, ranks=2, status=1, program=tuple(map(str, fault)))
    assert "Spectra failed: ZeroDivisionError" in done.stderr
    assert results(run / "report")["crossovers"]["pairs"]["All"]["count"] > 100


def test_bad_files_and_cycles_are_named_and_the_rest_is_written(run, tmp_path):
    (tmp_path / "1.rlrdata").write_text("1993.0417; 7012; 0; 000\n")
    settings = f"report.tide_gauges={tmp_path}", f"report.reference_series={run / 'run.toml'}"
    with pytest.raises(InputError) as raised:
        make(run, None, *settings, "report.difference_cycles=[1, 22]")
    for cause in ("position is unknown", "GMSL_TPJAOS", "from 21 to 26"):
        assert cause in str(raised.value) and cause in page(run / "report")
    assert (run / "report/data/mean_sea_level.csv").exists()


def test_a_damaged_gauge_costs_only_itself(run, tmp_path):
    (tmp_path / "filelist.txt").write_text("1; -30; -10; CUT\n2; -30; -10; SOUND\n")
    (tmp_path / "1.rlrdata").write_text("1993.2917; 70")
    (tmp_path / "2.rlrdata").write_text("1993.2917; 7012; 0; 000\n")
    with pytest.raises(InputError, match=r"1\.rlrdata: line 1 reads"):
        make(run, None, f"report.tide_gauges={tmp_path}", "report.browse_images=false")
    found = results(run / "report")
    assert found["tide_gauges"]["left_out"][0]["gauge"] == "SOUND"
    assert "1 part of the report failed" in found["verdict"]["text"]
    assert "no tide gauge could be compared" in found["warnings"][-1]


def test_a_regional_cube_across_the_meridian_is_drawn_in_its_place(mission, run, tmp_path):
    settings = "input.region=-40/20/-50/-10", "corrections.orbit=nasa"
    cut = reprocess(mission / "data", tmp_path / "cut", *settings)
    assert xr.load_dataset(cut / "ssh10d.nc").sea_level.shape[1:] == (40, 60)
    for own in (run, cut):
        make(own, None)
    for name in ("ssh10d1207.gif", "ssh05d1205.gif"):
        one, other = (np.asarray(Image.open(own / "report/browse" / name)) for own in (run, cut))
        np.testing.assert_array_equal(one, other)
    assert table(cut / "report", "ssh10d_statistics") == table(run / "report", "ssh10d_statistics")


def test_a_main_correction_that_is_off_is_in_the_verdict(mission, run, tmp_path):
    off = reprocess(mission / "data", tmp_path / "off", "corrections.off=ionosphere")
    found = make(off, None, "report.browse_images=false")
    assert checks(found)["Main corrections"] is False and found["verdict"]["state"] == "doubtful"


def test_a_better_range_is_found_by_the_crossovers(run):
    with h5py.File(run / "crossovers.nc", "r+") as file:
        file["range_alternative_ascending"][:] = file["difference"][:] / 2
    found = make(run, None, "report.browse_images=false")
    rms_cm = found["crossovers"]["pairs"]["All"]["rms_before_cm"]
    change_cm2 = found["corrections"]["range"]["alternative_change_cm2"]["value"]
    assert change_cm2 == pytest.approx(-0.75 * rms_cm**2, rel=0.02)
    assert "swapping the range lowers the variance" in page(run / "report")


def test_only_the_last_reports_own_files_are_deleted(run):
    make(run, None)
    for path in (mine := [run / "report/browse/mine.gif", run / "precious.txt"]):
        path.write_text("mine")
    listed = results(run / "report")
    listed["files"].append("../precious.txt")
    (run / "report/results.json").write_text(json.dumps(listed))
    before = (run / "run.toml").read_bytes()
    make(run, None, "report.browse_images=false")
    assert list((run / "report/browse").iterdir()) == mine[:1] and mine[1].exists()
    assert (run / "run.toml").read_bytes() == before


def test_refusals(run, tmp_path):
    (tmp_path / "index.html").write_text("my own page")
    with pytest.raises(InputError, match="would overwrite"):
        make(run, tmp_path)
    with pytest.raises(InputError, match=r"only report\.\*"):
        make(run, None, "mean.remove=false")
    with pytest.raises(InputError, match="finished run"):
        make(tmp_path, None)
    with pytest.raises(InputError, match="two dates in order, between 1993-04"):
        make(run, None, animation=(date(2001, 1, 1), date(2002, 1, 1)))
    (run / "hpcalt-work/unfinished.json").write_text("{}")
    with pytest.raises(InputError, match="has not finished"):
        make(run, None)


def test_an_animation_holds_the_browse_images_between_two_dates(run):
    make(run, None, animation=(date(1993, 4, 20), date(1993, 5, 4)))
    animation = Image.open(run / "report/ssh10d-19930420-19930504.gif")
    assert animation.n_frames == 3 and animation.info["loop"] == 0
    for frame, day in zip(ImageSequence.Iterator(animation), (1207, 1212, 1217), strict=True):
        still = Image.open(run / f"report/browse/ssh10d{day}.gif")
        np.testing.assert_array_equal(frame.convert("RGB"), still.convert("RGB"))
