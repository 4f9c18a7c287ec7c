import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from twins import bin_means, gaussian_node

from hpcalt.science.gridding.bins import Binner, BinSums
from hpcalt.science.gridding.gaussian import Footprint, GaussianSums, Smoother
from hpcalt.science.gridding.gaussian_kernels import _spread
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Points
from hpcalt.science.gridding.tiles import Tile

DAY = 86400.0
ALL_ROWS = range(180)


def passes_near(latitude, longitude, seed, passes=6, length=150, cycles=14):
    """Straight passes around a place, on round numbers often enough to hit the edges of the box."""
    rng = np.random.default_rng(seed)
    step = np.arange(length) - length // 2
    lat, lon = [], []
    for _ in range(passes):
        lat.append(latitude + rng.integers(-4, 5) / 2 + step * rng.choice([-1, 1]) / 16)
        lon.append(longitude + rng.integers(-8, 9) / 2 + step * rng.choice([1 / 32, 1 / 8, -0.3]))
    points = Points(
        np.clip(np.concatenate(lat), -90, 90),
        np.concatenate(lon) % 360,
        np.repeat(np.arange(passes), length),
        np.tile(step * 22.0, passes),
    )
    # Some passes straddle the edge of a map's twenty days, or of a bin's ten.
    start_day = rng.integers(2000, 2020, passes) / 2 + rng.choice([0, 0.3], passes)
    time_s = (start_day + 10 * np.arange(cycles)[:, None]) * DAY
    height = rng.uniform(-1.5, 1.5, (cycles, passes * length)).astype(np.float32)
    height[rng.random(height.shape) < 0.2] = np.nan
    time_s[3, 0], height[3, :length] = np.nan, np.nan
    return points, time_s, height


def flat(points, time_s, height):
    day = (time_s[:, points.pass_index] + points.time_offset_s) / DAY
    columns = np.broadcast_arrays(points.latitude_deg, points.longitude_deg, day, height)
    return [column.astype(float).ravel() for column in columns]


def smooth(points, time_s, height, maps, footprint=Footprint(), rows=ALL_ROWS):  # noqa: B008
    sums = GaussianSums(maps, rows, footprint)
    Smoother(points, footprint, rows).add(sums, height, time_s)
    return sums.mean_and_weight()[0]


@settings(max_examples=20)
@given(
    latitude=st.sampled_from([-87.5, -66, 0, 0.5, 41.5, 81]),
    longitude=st.sampled_from([0, 0.5, 179.5, 359.5]),
    footprint=st.sampled_from(
        [
            Footprint(),
            Footprint(),
            Footprint(0.7, 1.1, 1.0, 1.3, 2.75, 6),
            Footprint(2, 3, 8, 4, 7, 17),
        ]
    ),
    seed=st.integers(0, 1000),
)
def test_gaussian_equals_the_formula_to_a_hundredth_of_a_millimetre(
    latitude, longitude, footprint, seed
):
    data = passes_near(latitude, longitude, seed)
    maps = range(203, 226)
    found = smooth(*data, maps, footprint)
    shape, records = list(vars(footprint).values()), flat(*data)
    rng, known = np.random.default_rng(seed), 0
    for _ in range(150):
        k = rng.integers(len(maps))
        row = int(np.clip(latitude + 90 + rng.integers(-9, 10), 0, 179))
        column = int(longitude + rng.integers(-12, 13)) % 360
        node = GAUSSIAN.centre_days(maps)[k], row - 89.5, column + 0.5
        expected = gaussian_node(node, *records, shape[:3], shape[3:])
        np.testing.assert_allclose(found[k, row, column], expected, atol=1e-5, equal_nan=True)
        known += np.isfinite(expected)
    assert known > 10


def test_two_heights_worked_by_hand():
    # One on the node; one a width away on each axis, where cos 60.5° = 0.49242.
    points = Points(np.array([60.5, 61.5]), np.array([0.5, 358.5]), np.array([0, 1]), np.zeros(2))
    found = smooth(
        points, np.array([[1017.5, 1022.5]]) * DAY, np.float32([[0, 1]]), range(203, 204)
    )
    weight = np.exp(-0.6931 * (1 + 0.49242**2 + 1))
    assert found[0, 150, 0] == pytest.approx(weight / (1 + weight), abs=1e-6)


@pytest.mark.parametrize(("north", "east", "days"), [(2, 0, 0), (0, 4, 0), (0, 0, 10)])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_box_is_open(north, east, days, side):
    def at(share):
        place = (
            np.array([10.5 + side * share * north]),
            np.array([(0.5 + side * share * east) % 360]),
        )
        time_s = np.array([[1017.5 + side * share * days]]) * DAY
        points = Points(*place, np.array([0]), np.zeros(1))
        return smooth(points, time_s, np.float32([[1]]), range(203, 204))[0, 100, 0]

    assert np.isnan(at(1))
    assert at(1 - 1e-9) == 1


def test_a_band_with_its_halo_gives_the_same_bits_as_the_globe():
    points, time_s, height = passes_near(30, 0, seed=1)
    whole = smooth(points, time_s, height, range(200, 230))
    for rows in (range(119, 120), range(115, 118), range(121, 180)):
        starts = Footprint().block_start(points.latitude_deg, points.longitude_deg)
        held = Tile(rows, range(360)).reached(*starts, Footprint().reach)
        assert not held.all()
        band = smooth(points.take(held), time_s, height[:, held].copy(), range(210, 230), rows=rows)
        np.testing.assert_array_equal(band, whole[10:, rows.start : rows.stop])


@settings(max_examples=6)
@given(st.sampled_from([-87.5, 0, 88]), st.integers(0, 1000))
def test_bins_equal_a_histogram(latitude, seed):
    points, time_s, height = passes_near(latitude, 0, seed)
    maps = range(101, 110)
    sums = BinSums(maps, range(360))
    Binner(points, range(360)).add(sums, height, time_s)
    mean, count = bin_means(BINS.centre_days(maps), *flat(points, time_s, height))
    np.testing.assert_array_equal(sums.count, count)
    np.testing.assert_allclose(sums.mean_m(), mean, atol=1e-6, equal_nan=True)


def test_the_first_maps_are_those_of_the_woce_grids():
    first, last = 1016 * DAY, 1029.9 * DAY
    assert BINS.centre_days(BINS.maps_over(first, last)).tolist() == [1015, 1025]
    assert GAUSSIAN.centre_days(GAUSSIAN.maps_over(first, last)).tolist() == [
        1017.5,
        1022.5,
        1027.5,
    ]


def test_the_weight_is_the_sum_of_the_formulas_weights():
    points = Points(np.array([60.5, 61.5]), np.array([0.5, 358.5]), np.array([0, 1]), np.zeros(2))
    sums = GaussianSums(range(203, 204), ALL_ROWS, Footprint())
    time_s = np.array([[1017.5, 1022.5]]) * DAY
    Smoother(points, Footprint(), ALL_ROWS).add(sums, np.float32([[0, 1]]), time_s)
    mean_m, weight = sums.mean_and_weight()
    assert weight[0, 150, 0] == pytest.approx(1 + np.exp(-0.6931 * (2 + 0.49242**2)), rel=1e-5)
    np.testing.assert_array_equal(weight > 0, np.isfinite(mean_m))


def test_the_spreading_in_registers_equals_its_plain_form():
    rng = np.random.default_rng(0)
    weights, in_time = rng.random((20, 4, 8), np.float32), rng.random((3, 2, 20), np.float32)
    fast, plain = np.ones((2, 7, 3, 2, 16), np.float32)
    numba.njit(lambda a, b, c, d, e, f: _spread(a, b, c, d, e, f))(
        fast, (2, 5), (0, 0), weights, in_time, (4, 17)
    )
    _spread(plain, (2, 5), (0, 0), weights, in_time, (4, 17))
    np.testing.assert_allclose(fast, plain, rtol=1e-6)
    assert (plain > 1).sum() == 4 * 3 * 2 * 8
