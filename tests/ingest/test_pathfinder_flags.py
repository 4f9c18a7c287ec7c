"""A database's flag words are honoured where their meaning is known, and warned of elsewhere."""

import numpy as np
import pytest
from altering import stacked

from hpcalt.records import REASON
from hpcalt.simulate import Scenario, simulate_mission


@pytest.fixture
def flagged(tmp_path):
    """Makes a database in which the first ten heights have a flag word; gives its count of heights."""

    def make(word, described):
        simulate_mission(
            tmp_path, Scenario.perfect(format="pathfinder", cycles=2, region=(225, 230, -45, -40))
        )
        words = np.fromfile(tmp_path / "data/flagword.dat", ">i2").reshape(-1, 4)
        words[:10, 2] = word
        words.tofile(tmp_path / "data/flagword.dat")
        if not described:
            (tmp_path / "data/pathfinder.json").unlink()
        return 2 * len(words)

    return make


@pytest.mark.parametrize(
    ("word", "described", "reading", "rejected", "warned"),
    [
        (REASON["rain"], True, "auto", {"rain": 10}, False),
        (REASON["rain"], True, "ignore", {}, False),
        (1 << 13, True, "auto", {}, False),
        (1 << 5, False, "auto", {}, True),
        (1 << 14, False, "auto", {}, False),
        (1 << 5 | 1 << 1, False, "gsfc", {"ice": 10}, False),
        (1 << 13 | 1 << 12, False, "gsfc", {}, False),
    ],
)
def test_flag_words(flagged, tmp_path, word, described, reading, rejected, warned):
    heights = flagged(word, described)
    found = stacked(tmp_path / "data", f"editing.flagword={reading}")
    assert found.rejected == rejected
    assert np.isfinite(found.sla).sum() == heights - sum(rejected.values())
    assert any("flagword.dat" in line for line in found.summary["warnings"]) == warned
    assert found.summary["simulated"] == described
