"""Fits and their 95% intervals, which must hold the truth about 19 times in 20."""

import numpy as np
import pytest

from hpcalt.science.analysis import crossover_fits as fits
from hpcalt.science.analysis import sea_level
from hpcalt.science.analysis.boxes import Boxes, smooth_map, smooth_neighbours
from hpcalt.science.analysis.uncertainty import BLOCKS, block_mean, sums_by_blocks, two_way_mean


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
    months, means = sea_level.monthly_means(np.arange(2.5, 65, 5), np.arange(13.0), 5)
    assert months.tolist() == [1990 * 12 + k for k in range(3)]
    assert means[0] == pytest.approx((5 * 15 + 6) / 31) and np.isnan(means[2])


def test_boxes_wrap_at_the_meridian():
    boxes, longitude = Boxes(4, 4), np.array([359.0, 360, 1, 12])
    assert boxes.index(np.full(4, 90.0), longitude).tolist() == [44 * 90 + k for k in (89, 0, 0, 3)]
    values = np.full(boxes.shape, np.nan)
    values[20, [0, -1]] = 0, 3
    assert smooth_neighbours(values)[20, [0, -1]] == pytest.approx([1, 2])
    smooth = smooth_map(boxes, np.nan_to_num(values), np.isfinite(values), 400)
    assert smooth[20, 0] + smooth[20, -1] == pytest.approx(3) and np.isnan(smooth[20, 45])
