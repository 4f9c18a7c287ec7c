"""The formal error against real relief: the mean sea surface in a day of Sentinel-6 files."""

import netCDF4
import numpy as np

from hpcalt.science.crossovers.finder import Track, find_crossings
from hpcalt.science.mss import fit
from hpcalt.science.mss.bubbles import estimate_block
from hpcalt.science.mss.covariance import VariabilityScales, lattice_cell
from hpcalt.science.mss.observations import make_observations, steps_km
from hpcalt.workflows.mss.geoid_and_depth import Earth


def surface_along(paths):
    earth, tables = Earth(), []
    for number, path in enumerate(paths):
        with netCDF4.Dataset(path) as file:
            names = ("latitude", "longitude", "mean_sea_surface_sol1")
            columns = np.array([file["data_01"][name][:].filled(np.nan) for name in names])
        columns = columns[:, np.isfinite(columns[2]) & (abs(columns[0]) < 60)]
        latitude, longitude, height_m = columns[:, earth.at_sea(*columns[:2])]
        height_m -= earth.geoid_m(latitude, longitude)
        about = {"longitude": longitude, "height_m": height_m, "white_m": 0.01, "pass_id": number}
        tables.append(make_observations(latitude, **about))
    return np.concatenate(tables)


def track(table):
    where = table["latitude"], table["longitude"]
    return Track(*where, steps_km(*where) < 20)


def test_errors_are_honest_near_a_track_and_far_from_it(real_data):
    """Around each crossing, the ascending pass predicts the descending one."""
    files = sorted((real_data / "sentinel6-day").glob("*.nc"))  # passes 99 to 125
    known, sought = surface_along(files[::2]), surface_along(files[1::2])
    known["height_m"] += np.random.default_rng(0).normal(0, 0.01, len(known))
    crossings = find_crossings(track(known), track(sought))
    tried, scales, found = fit.candidates(None, None), VariabilityScales(), []
    for first, second in zip(crossings.first_segment, crossings.second_segment, strict=True):
        near, points = (
            known[max(first - 90, 0) : first + 90],
            sought[max(second - 30, 0) : second + 30],
        )
        place = known["latitude"][[first]], known["longitude"][[first]]
        likelihood = fit.cell_likelihood(near, place[0][0], place[1][0], *tried, scales)
        cell = np.divmod(lattice_cell(*place), 360)
        signal = fit.pooled_field(*cell, likelihood[None] - likelihood.max(), *tried)
        where = points["latitude"], points["longitude"]
        height_m, error_m = estimate_block(near, *where, signal, scales)
        found.append([(points["height_m"] - height_m) / error_m, error_m / signal.at(*where)[0]])
    ratio, share_of_signal = np.hstack(found)
    assert len(crossings) > 60
    for low, high in ((0, 0.3), (0.3, 0.8), (0.8, 1.01)):
        chosen = ratio[(share_of_signal >= low) & (share_of_signal < high)]
        print(f"errors of {low} to {high} σ: {len(chosen)} points, {chosen.std():.2f}")
        assert len(chosen) > 100 and 0.7 < np.sqrt(np.mean(chosen**2)) < 1.3
