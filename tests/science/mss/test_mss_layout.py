"""Regions, tiles, halos and the cutting of passes."""

import numpy as np
import pytest
from mss_scene import xyz_km

from hpcalt.science.mss.covariance import lattice_cell
from hpcalt.science.mss.datasets import split_passes
from hpcalt.science.mss.layout import Box, tiles_by_cost


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("286/290/40/42", (286, 290, 40, 42)),
        ("354/36/30/46", (-6, 36, 30, 46)),
        ("170/-170/-1.1/1.1", (170, 190, -1.25, 1.25)),
        ("-180/180/-90/90", (-180, 180, -90, 90)),
        ("-0.1/359.9/0/1", (-0.25, 359.75, 0, 1)),
    ],
)
def test_regions(text, expected):
    assert Box.of(text) == expected


def test_a_region_around_data():
    assert Box.around(np.array([10.2, 11.5]), np.array([358.5, 2.5])) == (-3, 4, 9, 13)
    assert Box.around(np.array([-66.0, 66.0]), np.arange(0.0, 360, 5)).periodic


@pytest.mark.parametrize("text", ["-5.75/3.5/57.25/63", "0/360/-90/-86"])
def test_blocks_cover_the_grid_once(text):
    region = Box.of(text)
    covered = np.zeros((len(region.latitude), len(region.longitude)), int)
    for tile in region.cut(2, 4):
        for block in tile.blocks():
            rows, columns = region.window(block)
            np.testing.assert_array_equal(region.longitude[columns], block.longitude)
            covered[rows, columns] += 1
    assert (covered == 1).all()


@pytest.mark.parametrize(
    "tile", [(-4, 0, 36, 38), (356, 360, -80, -78), (0, 4, 86, 88), (8, 12, 0, 2)]
)
def test_the_halo_holds_every_bubble(tile):
    random = np.random.default_rng(0)
    latitude = np.clip(random.uniform(tile[2] - 3, tile[3] + 3, 200_000), -90, 90)
    longitude = random.uniform(0, 360, 200_000)
    corners = [xyz_km(y, x) for x in tile[:2] for y in tile[2:]]
    near = np.any(
        [np.linalg.norm(xyz_km(latitude, longitude) - c, axis=1) <= 200 for c in corners], 0
    )
    assert near.sum() > 1000
    assert np.isin(lattice_cell(latitude[near], longitude[near]), Box(*tile).halo_cells()).all()


def test_tiles_come_by_cost_and_only_with_sea_and_data():
    region = Box(0, 24, 0, 2)
    sea = np.ones((32, 384), bool)
    sea[:, :64] = False
    counts = np.zeros((180, 360), int)
    counts[90, [1, 10, 22]] = 1000, 20, 500
    wests = [tile.west for tile in tiles_by_cost(region, sea, counts.ravel())]
    assert 0 not in wests
    assert wests.index(20) < wests.index(8)
    assert tiles_by_cost(region, sea, 0 * counts.ravel()) == []


def test_passes_end_at_turning_latitudes_and_long_gaps():
    time_s = np.array([0, 1, 2, 3, 4, 5, 5000, 5001, 5100, 9000.0])
    latitude = np.array([1, 2, 3, 3, 2, 1, 40, 41, 47, 0.0])
    assert split_passes(time_s, latitude).tolist() == [0, 0, 0, 0, 1, 1, 2, 2, 2, 3]
    assert split_passes(time_s[:1], latitude[:1]).tolist() == [0]
