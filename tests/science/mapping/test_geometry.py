"""Tiles, spans of days, the land, and which heights a solve takes."""

import mapping_tracks as tracks
import numpy as np
import pytest

from hpcalt.science.mapping import observations
from hpcalt.science.mapping.coast import SeaMask, waters_of
from hpcalt.science.mapping.layout import Grid, Tile, overlap, spans_of, tiles_on
from hpcalt.science.mapping.thinning import Reach, Spacing, Surroundings
from hpcalt.science.mapping.variability import Variability

TILE = Tile(0.0, 180.0, 3.0, 3.0)


def sea_but(south, north):
    """A wall of land half a degree thick along 180°."""
    at_sea = np.ones((2161, 4320), bool)
    at_sea[(south + 90) * 12 : (north + 90) * 12, 2157:2164] = False
    return SeaMask(at_sea, 1 / 12)


def passes_of(points, height_m):
    return observations.as_passes(
        0, 86400 * points.day, points.latitude, points.longitude, height_m
    )


@pytest.mark.parametrize("blend", [0.4, 1.0])
@pytest.mark.parametrize("box", [(0, 360, -87, 87), (-7, 15, 30, 41), (175, 11, -5, 5)])
def test_the_weights_of_the_tiles_add_up_to_one(box, blend):
    grid = Grid.over(0.5, *box)
    total = np.zeros(grid.shape)
    for tile in tiles_on(grid, blend):
        cells = tile.cells(0.5)
        own_rows, own_columns, rows, columns = overlap(cells, grid)
        total[np.ix_(rows, columns)] += tile.weights(cells)[np.ix_(own_rows, own_columns)]
    np.testing.assert_allclose(total, 1, atol=1e-9)


@pytest.mark.parametrize(("count", "step"), [(1, 1), (24, 1), (25, 1), (400, 1), (30, 7), (9, 30)])
def test_the_weights_of_the_spans_add_up_to_one(count, step):
    days, total = 100.0 + step * np.arange(count), np.zeros(count)
    for span in spans_of(days):
        total[span.maps] += span.weights
        assert span.half_days <= 12 and np.array_equal(span.days, days[span.maps])
    np.testing.assert_allclose(total, 1, atol=1.1e-3)


def test_a_grid_holds_the_cells_whose_centres_lie_in_the_box():
    grid = Grid.over(0.25, -0.4, 0.9, 10.0, 10.4)
    assert grid.longitude_deg.tolist() == [359.625, 359.875, 360.125, 360.375]
    assert grid.latitude_deg.tolist() == [10.125, 10.375]
    values = np.add.outer(grid.latitude_deg, 2 * grid.longitude_deg)
    sampled = grid.sample(values, np.array([10.2, 10.2, 11.0]), np.array([0.1, 0.6, 0.1]))
    np.testing.assert_allclose(sampled, [10.2 + 2 * 360.1, np.nan, np.nan])
    assert Grid.over(0.25, -180, 360, -90, 90) == Grid(0.25, range(720), range(1440))


def test_an_isthmus_parts_two_waters():
    waters = waters_of(TILE, sea_but(-40, 40), 800)
    sides = [water.locate(np.array([-60.0, 60.0]), np.zeros(2))[0].tolist() for water in waters]
    assert sorted(sides) == [[False, True], [True, False]]


def test_the_sides_of_a_peninsula_are_further_apart_the_further_from_its_tip():
    (water,) = waters_of(TILE, sea_but(-1, 40), 800)

    def added_km(north_km):
        detours_km = water.locate(np.array([-50.0, 50.0]), np.full(2, north_km))[2]
        return np.linalg.norm(detours_km[:, 0] - detours_km[:, 1])

    assert added_km(-220.0) < 30
    assert 100 < added_km(0.0) < added_km(100.0) < added_km(200.0) < 650
    assert added_km(200.0) > 350  # the way round the tip is 560 km longer


def test_the_shore_counts_for_one_on_a_straight_coast_and_nothing_out_at_sea():
    shore = sea_but(-40, 40).shore(np.zeros(3), np.array([179.0, 179.55, 179.7]))
    assert shore[0] == 0 and 0 < shore[1] < shore[2] and 0.4 < shore[2] < 1.8


def test_heights_are_cut_into_their_passes_and_a_spike_is_found():
    points = tracks.track("jason1", 0.3)
    height_m = 0.5 * np.sin(60 * points.angle) + tracks.errors(points, 0, white_m=0.03)
    height_m[5000] += 0.4
    table = passes_of(points, height_m)
    assert np.mean(table["pass_id"] == points.pass_number) > 0.999
    noise_m = observations.white_noise_m(table)
    assert noise_m == pytest.approx(0.03, rel=0.03)
    assert np.flatnonzero(observations.spikes(table, noise_m)).tolist() == [5000]
    bins = observations.in_bins(table, noise_m)
    assert np.median(bins["count"]) == 3 and np.sort(bins["count"])[0] < 0.5


def test_near_heights_are_all_kept_and_far_ones_thinned_to_the_limit():
    points = tracks.track("jason1", 40, (168, 192, -12, 12))
    bins = observations.in_bins(passes_of(points, np.zeros(len(points.day))), 0.03)
    (water,) = waters_of(TILE, sea_but(50, 51), 800)
    around = Surroundings(TILE, water, bins, Reach())

    def counts(most):
        sample = around.sample(20, 5, Spacing(17, 100, 8, 0), Variability.uniform(0.1), most)
        away_km = np.abs(sample.points[:2]).max(axis=0)
        near = (away_km < 220) & (np.abs(sample.points[2]) < 5)
        return len(sample), near.sum(), np.sum(away_km > 700)

    east_km, north_km = TILE.project_km(bins["place"])
    near = (np.maximum(abs(east_km), abs(north_km)) < 220) & (abs(bins["day"] - 20) < 5)
    free, limited = counts(3000), counts(200)
    assert free[0] < len(bins) / 10 and free[1] == near.sum() > 50 and free[2] > 10
    assert 150 < limited[0] <= 200 and limited[1] > near.sum() / 2
