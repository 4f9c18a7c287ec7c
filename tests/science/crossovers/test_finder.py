"""The general crossing finder, against brute force, hand-worked cases and real tracks."""

from importlib.resources import files

import netCDF4
import numpy as np
import pytest

from hpcalt.errors import InputError
from hpcalt.science.crossovers.finder import Track, find_crossings


def wrap(degrees):
    return (degrees + 180) % 360 - 180


def plain_crossings(first, second=None):
    """Every segment against every other: (i, fraction, j, fraction)."""
    other = first if second is None else second
    ay, ax = np.diff(first.latitude)[:, None], wrap(np.diff(first.longitude))[:, None]
    by, bx = np.diff(other.latitude), wrap(np.diff(other.longitude))
    dy = other.latitude[:-1] - first.latitude[:-1, None]
    dx = wrap(other.longitude[:-1] - first.longitude[:-1, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        s = (dx * by - dy * bx) / (ax * by - ay * bx)
        t = (dx * ay - dy * ax) / (ax * by - ay * bx)
    hit = (s >= 0) & (s < 1) & (t >= 0) & (t < 1) & first.joined[:, None] & other.joined
    i, j = np.nonzero(np.triu(hit, 2) if second is None else hit)
    return i, s[i, j], j, t[i, j]


def orbit(inclination_deg, seed, revolutions=14, records=1500):
    random = np.random.default_rng(seed)
    angle = np.linspace(0, 2 * np.pi * revolutions, records) + random.uniform(0, 6)
    tilt = np.radians(inclination_deg)
    latitude = np.degrees(np.arcsin(np.sin(tilt) * np.sin(angle)))
    longitude = np.degrees(np.arctan2(np.cos(tilt) * np.sin(angle), np.cos(angle)) - angle / 13.37)
    longitude = (longitude + random.uniform(0, 360)) % 360
    return Track(latitude, longitude, random.random(records - 1) > 0.05, angle)


@pytest.mark.parametrize(
    ("first_deg", "second_deg"),
    [(66, None), (98.5, None), (108, None), (92, None), (66, 98.5), (66, 66), (108, 72)],
)
def test_equals_brute_force(first_deg, second_deg):
    first = orbit(first_deg, 1)
    second = None if second_deg is None else orbit(second_deg, 2)
    i, s, j, t = plain_crossings(first, second)
    found = find_crossings(first, second)
    assert len(i) > 100
    np.testing.assert_array_equal(found.first_segment, i)
    np.testing.assert_array_equal(found.second_segment, j)
    np.testing.assert_allclose(found.first_fraction, s, atol=1e-4)
    np.testing.assert_allclose(found.second_fraction, t, atol=1e-4)
    np.testing.assert_allclose(found.latitude, found.on_second((second or first)[0]), atol=1e-6)


def test_turning_the_globe_moves_the_crossings_with_it():
    track = orbit(98.5, 3)
    track = track._replace(longitude=np.round(track.longitude, 5))
    found = find_crossings(track)
    for longitude in found.longitude[::20]:  # puts each of these crossings on the seam
        shift = np.round(longitude, 5)
        turned = find_crossings(track._replace(longitude=track.longitude - shift))
        np.testing.assert_array_equal(turned.second_segment, found.second_segment)
        np.testing.assert_allclose(wrap(turned.longitude + shift - found.longitude), 0, atol=1e-9)


def test_worked_by_hand_across_the_seam():
    found = find_crossings(Track([59, 63], [359, 3]), Track([60, 60], [1, -3]))
    assert (found.latitude[0], found.longitude[0]) == (60, 0)
    assert (found.first_fraction[0], found.second_fraction[0]) == (0.25, 0.25)
    assert found.angle_deg[0] == pytest.approx(np.degrees(np.arctan(2)))
    assert found.on_first([[0, 8], [4, 0]]).tolist() == [[2], [3]]


def test_a_crossing_on_a_record_is_found_once():
    steps = np.array([-0.1, 0, 0.1])
    directions = [(1, 0), (0, 1), (1, 1), (1, -1), (-1, 0), (0, -1), (-1, -1), (-2, 1)]
    for ay, ax in directions:
        for by, bx in directions:
            if ay * bx != ax * by:
                first = Track(ay * steps, ax * steps)
                assert len(find_crossings(first, Track(by * steps, bx * steps))) == 1
                assert len(find_crossings(first, Track(by * steps[::2], bx * steps[::2]))) == 1


def test_repeated_records_are_no_crossing():
    track = orbit(66, 4)
    doubled = Track(np.repeat(track.latitude, 2), np.repeat(track.longitude, 2))
    assert len(find_crossings(doubled)) == len(find_crossings(Track(*track[:2])))


def test_max_lag_equals_filtering_afterwards():
    first, second = orbit(66, 5), orbit(98.5, 6)
    every = find_crossings(first, second)
    near = np.abs(every.on_first(first.time) - every.on_second(second.time)) <= 20
    assert 0 < near.sum() < len(every)
    found = find_crossings(first, second, max_lag=20)
    np.testing.assert_array_equal(found.latitude, every.latitude[near])


def test_empty_and_missing():
    track = orbit(66, 7)
    for nothing in (Track([], []), Track([1], [1]), Track([-60, np.nan, 60], [0, 50, 100])):
        assert len(find_crossings(nothing)) == 0
        assert len(find_crossings(nothing, track)) == len(find_crossings(track, nothing)) == 0


@pytest.mark.parametrize(
    ("track", "message"),
    [
        (Track([0, 1], [0]), "one longitude per record"),
        (Track([0, 91], [0, 1]), "beyond 90"),
        (Track([0, 1], [0, 1], [True, True]), "needs 1 values"),
        (Track([0, 1], [0, 1]), "needs a `time`"),
    ],
)
def test_bad_tracks_are_refused(track, message):
    with pytest.raises(InputError, match=message):
        find_crossings(track, max_lag=1)


def read(paths, names):
    columns = [[] for _ in names]
    for path in sorted(paths):
        with netCDF4.Dataset(path) as file:
            for column, name in zip(columns, names, strict=True):
                column.append(file[name][:].astype(float).filled(np.nan))
    return [np.concatenate(column) for column in columns]


def test_real_cycle_agrees_with_gmt(real_data):
    """Against GMT 6.4 x2sys_cross, whose rule for gaps admits 0.5% more, and against numpy."""
    names = ["latitude", "longitude", "ssh", "nasa_flag", "pass"]
    columns = read((real_data / "jason3-global-cycle").glob("*.nc"), names)
    good = (columns[3] == 0) & np.isfinite(columns[2])
    latitude, longitude, height_m = (column[good] for column in columns[:3])
    east = wrap(np.diff(longitude)) * np.cos(np.radians(latitude[1:]))
    step_km = 111.195 * np.hypot(np.diff(latitude), east)
    found = find_crossings(Track(latitude, longitude, step_km <= 20))
    difference_cm = 100 * (found.on_first(height_m) - found.on_second(height_m))
    with netCDF4.Dataset(str(files("hpcalt") / "data" / "etopo5.nc")) as file:
        row = np.rint((found.latitude - file["latitude"][0]) * 12).astype(int)
        column = np.rint((found.longitude - file["longitude"][0]) * 12).astype(int) % 4320
        deep = (file["elevation"][:][row, column] < -1000) & (np.abs(difference_cm) <= 30)
    assert len(found) == pytest.approx(8501, rel=0.006)
    assert np.sqrt(np.mean(difference_cm**2)) == pytest.approx(6.31, abs=0.02)
    assert deep.sum() == pytest.approx(7741, rel=0.006)
    assert np.sqrt(np.mean(difference_cm[deep] ** 2)) == pytest.approx(5.55, abs=0.02)
    ascending = columns[4][good] % 2 == 1
    opposite = ascending[found.first_segment] != ascending[found.second_segment]
    assert opposite.sum() == 8445  # an independent numpy count of ascending with descending


def test_real_jason3_crosses_saral(regional):
    def track(pattern):
        time, latitude, longitude = read(regional.glob(pattern), ["time", "lat", "lon"])
        return Track(latitude, longitude, np.abs(np.diff(time)) < 3, time)

    jason, saral = track("JA3_*P01[01]_*"), track("SRL_*")
    found = find_crossings(jason, saral)
    i, s, j, _ = plain_crossings(jason, saral)
    assert len(i) > 50
    np.testing.assert_array_equal(found.first_segment, i)
    np.testing.assert_array_equal(found.second_segment, j)
    np.testing.assert_allclose(found.first_fraction, s, atol=1e-4)
    own = find_crossings(jason, max_lag=5 * 86400)  # passes 126 and 243
    assert len(own) >= 2
    np.testing.assert_allclose(own.latitude, 41.172, atol=0.02)
    np.testing.assert_allclose(own.longitude, 289.138, atol=0.02)
