"""One rule for what lies in a region."""

import numpy as np
import pytest

from hpcalt.errors import InputError
from hpcalt.geometry.region import GLOBE, Region, around


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("-71.9/-70.3/40/42", [288.1, 289.7, -71.9, -70.3, 289], [288.099, 289.701, 71]),
        ("170/-170/40/42", [170, 180, -180, 190, -170], [169.99, 190.01, 0]),
        ("350/10/40/42", [350, 0, 360, -10, 10], [349.99, 10.01, 180]),
        ("-180/180/40/42", [0, 180, -180, 359.999], [np.nan]),
    ],
)
def test_all_four_edges_are_inside_in_any_turn(text, inside, outside):
    region = Region.of(text)
    for latitude in (40.0, 41.0, 42.0):
        assert region.holds(np.array(latitude), np.array(inside, float)).all()
        assert not region.holds(np.array(latitude), np.array(outside, float)).any()
    assert not region.holds(np.array([39.999, 42.001, np.nan]), np.array(inside[0])).any()
    unwrapped = region.unwrapped(np.array(inside, float))
    assert (unwrapped > region.west - 1e-6).all()
    assert (unwrapped < region.east + 1e-6).all()
    assert Region.of(str(region)) == region


def test_the_region_around_several():
    assert around([Region.of("170/-175/0/5"), Region.of("-178/-160/-3/2")]) == (170, 200, -3, 5)
    assert around([Region.of("5/20/0/5"), Region.of("350/10/0/5")]) == (350, 380, 0, 5)
    assert around([Region.of("0/200/0/5"), Region.of("180/20/0/5")]).periodic


def test_margins():
    region = Region.of((0, 10, 59, 60))
    assert region.holds(np.array([61, 61.1]), np.array(359), 1.0).tolist() == [True, False]
    # 111.2 km is a degree of latitude, and 1 / cos(61°) = 2.06 degrees of longitude.
    assert region.widened(111.2) == pytest.approx((-2.065, 12.065, 58, 61), abs=0.002)
    assert region.widened(4000).periodic
    assert GLOBE.widened(100) == GLOBE


@pytest.mark.parametrize("text", ["0/10/5", "0/0/0/5", "0/10/5/0", "0/10/0/91", "nan/1/2/3", "a"])
def test_what_is_no_region_is_refused(text):
    with pytest.raises(InputError, match="west/east/south/north"):
        Region.of(text)
