import pytest
from joining_runs import CALM, PACIFIC, UNADJUSTED, merge, mission


@pytest.fixture(scope="session")
def three(built_once):
    """T/P, Jason-1 and Jason-2 in a box, with biases, and with another surface under Jason-2."""

    def build(base):
        common = {"region": PACIFIC, **CALM}
        mission(base / "tp", "topex", first_cycle=330, cycles=35, **common)
        mission(
            base / "j1", "jason1", *UNADJUSTED, first_cycle=1, cycles=260, mission_bias_m=0.08,
            **common,
        )  # fmt: skip
        mission(
            base / "j2", "jason2", first_cycle=1, cycles=40, mission_bias_m=-0.02,
            mss_error_m=0.03, **common,
        )  # fmt: skip

    return tuple(built_once("three", build) / name / "out" for name in ("tp", "j1", "j2"))


@pytest.fixture(scope="session")
def envisat(built_once):
    """On another track, during a small part of Jason-1."""
    scenario = {"first_cycle": 10, "cycles": 5, "mission_bias_m": 0.45, "region": PACIFIC, **CALM}
    return built_once("envisat", lambda folder: mission(folder, "envisat", **scenario)) / "out"


@pytest.fixture(scope="session")
def merged(three, envisat, built_once):
    return built_once("merged", lambda out: merge([three[2], envisat, three[0], three[1]], out))


@pytest.fixture(scope="session")
def global_topex(built_once):
    """The year 1993, with Poseidon's bias of -3 cm removed."""
    year = {"first_cycle": 11, "cycles": 37}
    return built_once("global_topex", lambda folder: mission(folder, "topex", **year)) / "out"


@pytest.fixture(scope="session")
def new_england(regional, built_once):
    """Real Jason-3 of early 2017 and SARAL of early 2015, merged straight from their files."""
    files = [regional / "JA3*P0[34]?_*", regional / "SRL*"]
    settings = ("input.region='-73,-70,40,42'", "grids.min_depth_m=0")
    return built_once("new_england", lambda out: merge(files, out, *settings))
