"""Errors put into a simulation, which the report must measure and put in its verdict."""

import numpy as np
import pytest
from reports import checks, make, skip_charts
from running import reprocess

from hpcalt.simulate import Scenario, simulate_mission

SCENARIO = Scenario(
    first_cycle=18,
    cycles=3,
    region=(150, 290, -60, 0),
    poseidon_bias_m=-0.155,
    time_tag_bias_s=1.2e-3,
    sea_state_error=(0.01, 0, 0, 0),
    # Three cycles of one ocean are too few to average the default orbit error out.
    orbit_error_1cpr_m=0.005,
    orbit_error_2cpr_m=0.002,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    simulate_mission(folder := tmp_path_factory.mktemp("faults"), SCENARIO)
    return folder


def reported(folder, orbit):
    run = reprocess(
        folder / "data",
        folder / orbit,
        f"corrections.orbit={orbit}",
        "crossovers.poseidon_bias=warn",
    )
    with pytest.MonkeyPatch.context() as monkeypatch:
        skip_charts(monkeypatch)
        return make(run, None)


@pytest.fixture(scope="module")
def found(folder):
    return reported(folder, "nasa")


def test_a_bias_that_was_not_removed(found):
    assert found["biases"]["relative_bias"]["input_cm"]["value"] == pytest.approx(-15.5, abs=0.5)
    (check,) = (check for check in found["checks"] if check["name"] == "Relative bias")
    assert not check["passed"] and "poseidon_bias_m = -0.15" in check["finding"]


def test_the_time_tag_bias(found):
    assert found["biases"]["time_tag"]["TOPEX"]["bias_ms"]["value"] == pytest.approx(1.2, abs=0.3)
    assert checks(found)["Time-tag bias"] is False


def test_the_true_sea_state_bias_is_found_under_a_wrong_one(found):
    fitted = [found["biases"]["sea_state"]["TOPEX"][term]["value"] for term in "abcd"]
    a, b, c, d = np.subtract(fitted, SCENARIO.sea_state_coefficients)
    waves, wind = np.meshgrid(np.linspace(1, 5, 9), np.linspace(3, 13, 11))
    assert np.abs(waves * (a + b * wind + c * wind**2 + d * waves)).max() < 0.01


def test_the_worse_orbit_is_named(folder):
    found = reported(folder, "cnes")
    assert found["corrections"]["orbit"]["alternative_change_cm2"]["value"] < -5
    assert found["verdict"]["state"] == "doubtful"
    assert "corrections; relative bias; time-tag bias" in found["verdict"]["text"]
