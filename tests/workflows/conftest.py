import pytest
from joining_runs import CALM, PACIFIC, UNADJUSTED, merge, mission


@pytest.fixture(scope="session")
def three(tmp_path_factory):
    """T/P, Jason-1 and Jason-2 in a box, with biases, and with another surface under Jason-2."""
    base, common = tmp_path_factory.mktemp("three"), {"region": PACIFIC, **CALM}
    return (
        mission(base / "tp", "topex", first_cycle=330, cycles=35, **common),
        mission(
            base / "j1", "jason1", *UNADJUSTED, first_cycle=1, cycles=260, mission_bias_m=0.08,
            **common,
        ),
        mission(
            base / "j2", "jason2", first_cycle=1, cycles=40, mission_bias_m=-0.02,
            mss_error_m=0.03, **common,
        ),
    )  # fmt: skip


@pytest.fixture(scope="session")
def envisat(tmp_path_factory):
    """On another track, during a small part of Jason-1."""
    folder = tmp_path_factory.mktemp("envisat")
    scenario = {"first_cycle": 10, "cycles": 5, "mission_bias_m": 0.45, "region": PACIFIC}
    return mission(folder, "envisat", **scenario, **CALM)


@pytest.fixture(scope="session")
def merged(three, envisat, tmp_path_factory):
    out = tmp_path_factory.mktemp("merged")
    merge([three[2], envisat, three[0], three[1]], out)
    return out


@pytest.fixture(scope="session")
def global_topex(tmp_path_factory):
    """The year 1993, with Poseidon's bias of -3 cm removed."""
    return mission(tmp_path_factory.mktemp("global_topex"), "topex", first_cycle=11, cycles=37)


@pytest.fixture(scope="session")
def new_england(regional, tmp_path_factory):
    """Real Jason-3 of early 2017 and SARAL of early 2015, merged straight from their files."""
    out = tmp_path_factory.mktemp("new_england")
    files = [regional / "JA3*P0[34]?_*", regional / "SRL*"]
    merge(files, out, "input.region='-73,-70,40,42'", "grids.min_depth_m=0")
    return out
