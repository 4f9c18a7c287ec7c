"""Fits and their 95% intervals, which must hold the truth about 19 times in 20."""

import numpy as np
import pytest

from hpcalt.science.analysis import crossover_fits as fits
from hpcalt.science.analysis import local_fit, sea_level
from hpcalt.science.analysis.boxes import Boxes, smooth_neighbours
from hpcalt.science.analysis.uncertainty import (
    BLOCKS,
    Estimate,
    block_mean,
    sums_by_blocks,
    two_way_mean,
)


def test_the_interval_of_crossovers_allows_for_errors_shared_by_a_leg():
    random, false = np.random.default_rng(1), []
    for _ in range(400):
        up, down = random.integers(BLOCKS, size=(2, 3000))
        values = random.normal(size=BLOCKS)[up] - random.normal(size=BLOCKS)[down]
        false.append(two_way_mean(*sums_by_blocks(up, down, values)).significant)
    assert 0.02 < np.mean(false) < 0.08


def test_the_interval_of_block_means():
    mean, half_width = block_mean(
        np.ones((4000, 16)), np.random.default_rng(2).normal(size=(4000, 16))
    )
    assert 0.025 < np.mean(np.abs(mean) > half_width) < 0.06
    assert np.isnan(block_mean(np.array([5.0, 0]), np.array([1.0, 0]))[1])


def test_regression_is_least_squares_and_refuses_a_constant_predictor():
    random = np.random.default_rng(3)
    x, block = random.normal(size=(5000, 2)), random.integers(BLOCKS, size=5000)
    y = x @ [2, -1] + 4 + random.normal(size=5000)
    fit = fits.regress(fits.product_sums(block, np.column_stack([x, y])), [0, 1, -1], 2)
    assert fit.coefficients == pytest.approx(np.linalg.lstsq(np.c_[x, np.ones(5000)], y)[0])
    assert fit.term(0).half_width == pytest.approx(2 / np.sqrt(5000), rel=0.3)
    assert fits.regress(fits.product_sums(block, np.c_[0 * y + 3, y]), [0, -1], 1) is None


def test_a_large_bias_is_not_pulled_towards_zero():
    differences = np.random.default_rng(4).normal(-0.205, 0.1, 50_000)
    assert fits.central_bias_m(fits.bias_histogram(differences), 0.3) == pytest.approx(
        -0.205, abs=0.002
    )


def test_means_are_weighted_by_area():
    means = np.full(sea_level.MEAN_BOXES.shape, np.nan)
    means[[6, 18], 0] = 1, 5  # at 57.5°S and 2.5°N
    assert sea_level.hemispheric_means(means) == pytest.approx([3.6011, 5, 1], abs=1e-4)


def test_a_map_counts_in_each_month_for_its_days_there():
    months, means = sea_level.monthly_means(
        np.arange(2.5, 65, 5), 5, np.arange(13.0)[:, None].__getitem__
    )
    assert months.tolist() == [1990 * 12 + k for k in range(3)]
    assert means[0, 0] == pytest.approx((5 * 15 + 6) / 31) and np.isnan(means[2, 0])


def test_boxes_wrap_at_the_meridian():
    boxes, longitude = Boxes(4, 4), np.array([359.0, 360, 1, 12])
    assert boxes.index(np.full(4, 90.0), longitude).tolist() == [44 * 90 + k for k in (89, 0, 0, 3)]
    values = np.full(boxes.shape, np.nan)
    values[20, [0, -1]] = 0, 3
    assert smooth_neighbours(values)[20, [0, -1]] == pytest.approx([1, 2])


def local_map(latitude, longitude, values):
    boxes = Boxes(1, 1)
    sums = np.zeros((boxes.size, 4))
    terms = local_fit.box_terms(boxes, latitude, longitude, values)
    np.add.at(sums, boxes.index(latitude, longitude), terms)
    return local_fit.fit_map(boxes, sums, 100)


def test_the_local_fit_keeps_a_slope_at_a_coast_and_across_the_meridian():
    latitude, east = np.random.default_rng(6).uniform((40, -6), (50, 6), (4000, 2)).T
    latitude, east = latitude[latitude > 40.1], east[latitude > 40.1]
    found = local_map(latitude, east % 360, 10 + 2 * (latitude - 40) + east)
    # A weighted mean would give 12.1 in the row at the coast, where the plane has 11.
    assert found[130, [-1, 0]] == pytest.approx([10.5, 11.5], abs=0.05)
    assert found[135, [-1, 0]] == pytest.approx([20.5, 21.5], abs=0.01)
    assert np.isnan(found[126]).all() and np.isnan(found[135, 12])


def test_the_local_fit_invents_no_slope_across_a_single_track():
    latitude = np.arange(0, 20, 0.05)
    found = local_map(latitude, np.full(400, 100.4), latitude)
    assert found[100, 99:102] == pytest.approx(10.5, abs=0.02)
    assert np.nanmin(found) >= 0 and np.nanmax(found) <= 20


@pytest.mark.parametrize(
    ("value", "half_width", "outcome"),
    [(0.1, 0.3, True), (1.2, 0.3, False), (44, 72, None), (0.1, 0.6, None), (0, np.nan, None)],
)
def test_an_estimate_passes_only_if_its_interval_could_show_a_fault(value, half_width, outcome):
    assert Estimate(value, half_width).is_within(0.5) is outcome
