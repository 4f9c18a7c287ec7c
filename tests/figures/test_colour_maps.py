"""The colour maps are cmocean's, without its import."""

import numpy as np
import pytest

from hpcalt.figures.colour_maps import colour_map


@pytest.mark.filterwarnings("error")
def test_balance_runs_from_dark_blue_through_white_to_dark_red():
    colours = colour_map("balance")(np.array([0, 0.5, 1.0]), bytes=True)[:, :3]
    np.testing.assert_allclose(colours, [[24, 28, 67], [241, 236, 235], [60, 9, 18]], atol=1)
