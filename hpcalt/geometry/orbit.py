"""The ground track of a frozen repeat orbit."""

import numpy as np

from hpcalt.geometry.ellipsoid import ELLIPSOIDS
from hpcalt.records import Array
from hpcalt.tables.missions import RepeatOrbit

J2 = 1.08263e-3


def ground_track(orbit: RepeatOrbit, revolutions: Array) -> tuple[Array, Array]:
    """Geodetic latitude, and longitude east of the first ascending node, in degrees.

    `revolutions` counts nodal periods from that node; longitude is continuous, not wrapped. The
    orbit has its perigee at 90° and the first-order short-period terms of J2 (Kozai 1959), without
    which the track would be 0.9 km off the one that T/P and the Jasons fly.
    """
    axis_m, flattening = ELLIPSOIDS["topex"]
    radius = orbit.semi_major_axis_km * 1e3 / axis_m
    oblateness = J2 / radius**2
    mean_inclination = np.radians(orbit.inclination_deg)
    cos_mean = np.cos(mean_inclination)

    mean_angle = 2 * np.pi * revolutions
    angle = mean_angle + 2 * orbit.eccentricity * (1 - np.cos(mean_angle))
    sin_twice, cos_twice = np.sin(2 * angle), np.cos(2 * angle)
    angle = angle - oblateness / 8 * (7 * cos_mean**2 - 1) * sin_twice
    inclination = mean_inclination + 3 / 8 * oblateness * np.sin(2 * mean_inclination) * cos_twice
    node = 3 / 4 * oblateness * cos_mean * sin_twice

    in_plane = np.arctan2(np.cos(inclination) * np.sin(angle), np.cos(angle))
    in_plane += 2 * np.pi * np.round((np.sign(cos_mean) * angle - in_plane) / (2 * np.pi))
    earth_turn_deg = 360 * orbit.nodal_days / orbit.revolutions * revolutions

    geocentric = np.arcsin(np.sin(inclination) * np.sin(angle))
    eccentricity2 = flattening * (2 - flattening)
    latitude = geocentric
    for _ in range(4):
        normal = 1 / np.sqrt(1 - eccentricity2 * np.sin(latitude) ** 2)
        lift = eccentricity2 * normal * np.sin(latitude)
        latitude = np.arctan2(radius * np.sin(geocentric) + lift, radius * np.cos(geocentric))
    return np.degrees(latitude), np.degrees(node + in_plane) - earth_turn_deg
