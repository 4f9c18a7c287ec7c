"""Reports of real data, and NASA's own series."""

import pytest
import xarray as xr
from reports import checks, make, page, skip_charts, table
from running import reprocess, summary


def test_the_jason3_cycle(real_data, jason3_run, tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    series = f"report.reference_series={real_data / 'tables/GMSL_TPJAOS_5.1.txt'}"
    found = make(jason3_run, tmp_path, series)
    assert found["verdict"]["state"] == "good"
    # Plain numpy gives 5.53 cm at 7,699 crossovers of the files' own points.
    assert found["crossovers"]["pairs"]["All"]["rms_before_cm"] == pytest.approx(5.53, abs=0.15)
    assert 2 < found["spectra"]["noise_cm"]["Main altimeter"] < 3.5
    tropical, middle = (row["slope"]["value"] for row in found["spectra"]["fits"])
    assert -4 < middle < -3 and -2.5 < tropical < -1  # as Le Traon et al. (1994) found
    assert "No repeat-track analysis: it takes two cycles" in page(tmp_path)
    assert "No variance explained: the input has no separate corrections" in page(tmp_path)
    assert "<h1>Jason-3, 2022-01-01" in page(tmp_path) and "imulated" not in page(tmp_path)
    assert "they share 2 cycles, and it takes 6" in page(tmp_path)


def test_the_prior_from_the_real_cycle_is_tighter_than_the_papers(real_data, tmp_path):
    settings = "mean.remove=false", "orbit_error.method=cls1994"
    run = reprocess(real_data / "jason3-global-cycle", tmp_path, *settings)
    loose = summary(run)["crossovers"]["rms_left_out_cm"]
    reprocess(
        real_data / "jason3-global-cycle", run, *settings, "orbit_error.prior_variance_cm2=estimate"
    )
    prior_cm2 = 1e4 * xr.load_dataset(run / "orbit_error.nc").prior_variance.median()
    assert 0.2 < prior_cm2 < 3
    assert summary(run)["crossovers"]["rms_left_out_cm"] < loose


def test_the_sentinel6_day(real_data, tmp_path):
    run = reprocess(real_data / "sentinel6-day", tmp_path, "mean.remove=false")
    found = make(run, None)
    assert found["failures"] == [] and "baseline changes" in found["warnings"][0]
    assert checks(found)["Crossover rms"] is True
    assert table(run / "report", "variance_explained")[0]["correction"] == "ocean_tide"
    assert "it takes 200 crossovers" in page(run / "report")


def test_a_region_without_deep_crossovers_gets_no_false_praise(regional, tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    run = reprocess(sorted(regional.rglob("JA3_*.nc")), tmp_path)
    found = make(run, None, "report.browse_images=false")
    assert found["failures"] == [] and checks(found)["Gridding"] is False
    assert "Variability" not in checks(found)
    assert "--set crossovers.min_depth_m=0" in " ".join(found["warnings"])
    assert "too few crossovers" in found["verdict"]["text"]

    # On the shelf there are crossovers, but all at one place: far too few to measure half a millisecond.
    reprocess(sorted(regional.rglob("JA3_*.nc")), tmp_path, "crossovers.min_depth_m=0")
    found = make(run, None, "report.browse_images=false")
    assert found["biases"]["time_tag"]["Jason-3"]["bias_ms"]["half_width"] > 10
    assert checks(found)["Time-tag bias"] is None
    assert "time-tag bias" in found["verdict"]["text"].split("cannot tell:")[1]
    assert "cannot tell</span>" in page(run / "report")
