from datetime import datetime

import netCDF4
import numpy as np
import pytest

from hpcalt.geometry.ellipsoid import height_to_topex_m
from hpcalt.geometry.locate import project
from hpcalt.geometry.timescale import to_seconds
from hpcalt.geometry.track import reference_track
from hpcalt.ingest.missions import timetables
from hpcalt.tables.missions import built_in_tables

TABLES = built_in_tables()


@pytest.mark.parametrize(
    ("name", "revolutions", "points"),
    [("topex", 127, 6746), ("ers", 501, 6036), ("geosat", 244, 6038)],
)
def test_every_published_point_has_one_slot(name, revolutions, points):
    track = reference_track(TABLES.tracks[name])
    revolution, index = (grid.ravel() for grid in np.mgrid[1 : revolutions + 1, 1 : points + 1])
    slot = track.slot_of(revolution, index)
    assert track.pass_length.sum() == len(np.unique(slot)) == revolutions * points
    np.testing.assert_array_equal(track.revolution_and_index(slot), (revolution, index))
    latitude, _ = track.position_deg(track.slot_phase_s(slot[index == 1]))
    assert np.all((latitude >= 0) & (latitude < 0.07))  # a revolution starts at the ascending node


def test_odd_passes_ascend_from_end_to_end():
    track = reference_track(TABLES.tracks["topex"])
    for index in (0, 1, 100, 253):
        latitude, _ = track.position_deg(track.phase_s(index))
        assert np.all(np.diff(latitude) * (-1) ** index >= 0)
        assert abs(latitude[[0, -1]]) == pytest.approx(66.15, abs=0.01)


@pytest.mark.parametrize(
    ("mission", "cycle", "number", "time", "longitude"),
    [
        ("jason1", 1, 2, "2002-01-15T06:35:10.4", 265.74),
        ("jason2", 240, 157, "2015-01-13T00:05:24.7", 48.90),
    ],
)
def test_equator_crossings_of_real_passes(mission, cycle, number, time, longitude):
    timetable = timetables(TABLES, mission)["topex"]
    time_s = np.array([to_seconds(datetime.fromisoformat(time))])
    flight_s, away_km = timetable.locate(time_s, np.zeros(1), np.array([longitude]))
    assert divmod(timetable.serial_pass(flight_s)[0], 254) == (cycle, number - 1)
    assert abs(away_km[0]) < 1.5


def test_gsfc_points_fall_on_ours(real_data):
    timetable = timetables(TABLES, "merged")["topex"]
    for path in sorted((real_data / "jason3-global-cycle").iterdir())[::3]:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            flight_s, away_km = timetable.locate(
                *(file[k][:] for k in ("time", "latitude", "longitude"))
            )
            cycle, index = np.divmod(timetable.serial_pass(flight_s), 254)
            assert np.mean((cycle == file["cycle"][:]) & (index + 1 == file["pass"][:])) > 0.999
        assert abs(away_km).max() < 0.5
        assert np.abs((flight_s % timetable.track.repeat_s + 0.5) % 1 - 0.5).max() < 0.4


@pytest.mark.parametrize("name", TABLES.tracks)
def test_a_position_is_found_minutes_off_the_timetable(name):
    track = reference_track(TABLES.tracks[name])
    rng = np.random.default_rng(0)
    phase_s = rng.uniform(0, track.repeat_s, 5000)
    found_s, away_km = project(
        track, phase_s + rng.uniform(-400, 400, 5000), *track.position_deg(phase_s)
    )
    np.testing.assert_allclose(found_s, phase_s, atol=0.005, rtol=0)
    assert abs(away_km).max() < 0.02


def test_distance_across_the_track_and_no_match_far_away():
    track = reference_track(TABLES.tracks["topex"])
    top_s = np.full(3, track.period_s / 4)
    latitude, longitude = track.position_deg(top_s)
    _, away_km = project(track, top_s, latitude + np.array([0.01, -100, np.nan]), longitude)
    assert away_km[0] == pytest.approx(-1.112, abs=0.002)  # north is to the left up there
    assert away_km[1] > 1000 and away_km[2] == np.inf


def test_wgs84_heights_grow_by_the_published_amount():
    latitude = np.array([0.0, 45, 90])
    expected = 0.7 + 0.013682 * np.sin(np.radians(latitude)) ** 2
    np.testing.assert_allclose(height_to_topex_m(latitude, "wgs84"), expected, atol=1e-6)
