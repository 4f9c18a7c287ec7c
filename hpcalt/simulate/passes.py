"""Fly one pass and measure it: the records that every pass format is written from."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcalt.geometry.region import GLOBE, Region
from hpcalt.simulate.earth import Sites, elevation_m
from hpcalt.simulate.environment import BAROMETER_M_PER_HPA, Environment, bm4_m
from hpcalt.simulate.instrument import Instrument, in_bursts
from hpcalt.simulate.ocean import Ocean
from hpcalt.simulate.orbit import Orbit
from hpcalt.simulate.scenario import Scenario, box_of
from hpcalt.simulate.schedule import Cycle

_TRACKED_BELOW_M = 200  # the altimeter loses its lock over higher land
_SAMPLES = {"topex": 10, "geosat": 10, "gfo": 10, "saral": 40}
_FREEBOARD_M = 0.4
_ROUGH_ECHO_M = 0.3  # scatter of high-rate ranges over land and ice


class World:
    """Everything that a resolved scenario makes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.ocean = Ocean(scenario)
        self.environment = Environment(scenario)
        self.instrument = Instrument(scenario)


@dataclass(frozen=True)
class Flight:
    """Where and when the records of a pass are taken; arrays have shape (n,)."""

    cycle: Cycle
    number: int
    poseidon: bool
    step_s: float
    equator_time_s: float
    equator_longitude: float
    time_s: np.ndarray
    sites: Sites
    altitude_m: np.ndarray
    elevation_m: np.ndarray
    rates: np.ndarray  # (3, n): latitude, longitude and altitude per second


@dataclass(frozen=True)
class Pass:
    """The records of a pass, as a producer would give them; NaN marks a fill value.

    `values` are in metres on the T/P ellipsoid, but for wind (m/s) and sigma0 (dB).
    """

    flight: Flight
    values: dict[str, np.ndarray]
    flags: dict[str, np.ndarray]
    samples: int  # high-rate ranges behind each record
    sample_noise_m: np.ndarray  # (n, samples), about each record's mean; NaN for a bad sample
    smooth_height_m: np.ndarray  # altitude minus range, without the mean surface and the noise
    mean_surface_m: np.ndarray


@lru_cache(maxsize=8192)
def _window_s(orbit: Orbit, number: int, region: Region) -> tuple[float, float] | None:
    """Offsets between which a pass may be in the region, from a coarse look at it."""
    whole_s = orbit.start_offset_s(number), orbit.start_offset_s(number + 1)
    if region == GLOBE:
        return whole_s
    offset_s = np.linspace(*whole_s, 101)
    latitude, longitude, _ = orbit.locate(offset_s)
    near = np.flatnonzero(region.holds(latitude, longitude, 3 / np.cos(np.radians(latitude))))
    if near.size == 0:
        return None
    return offset_s[max(near[0] - 1, 0)], offset_s[min(near[-1] + 1, 100)]


def fly(world: World, cycle: Cycle, number: int) -> Flight | None:
    """The records that a pass takes in the region, or None if it takes none."""
    instrument, orbit, region = world.instrument, cycle.orbit, box_of(world.scenario)
    window_s = _window_s(orbit, number, region)
    if window_s is None:
        return None
    poseidon = instrument.is_poseidon(cycle.number, number)
    step_s = instrument.record_step_s(poseidon)
    # The altimeter's clock knows nothing of the orbit, so no two cycles sample the same points.
    first, stop = np.ceil((cycle.node_time_s + np.array(window_s)) / step_s)
    padded_s = np.arange(first - 1, stop + 1) * step_s
    track = np.stack(orbit.locate(padded_s - cycle.node_time_s))
    track[1] += instrument.wander_deg(padded_s)
    change = track[:, 2:] - track[:, :-2]
    change[1] = (change[1] + 180) % 360 - 180
    time_s, (latitude, longitude, altitude_m) = padded_s[1:-1], track[:, 1:-1]
    latitude, longitude = latitude.round(6), (longitude % 360).round(6) % 360

    equator_s = np.array([orbit.equator_offset_s(number)])
    equator_time_s = cycle.node_time_s + equator_s
    elapsed_s = time_s - cycle.node_time_s - orbit.start_offset_s(number)
    ground_m = elevation_m(latitude, longitude)
    keep = region.holds(latitude, longitude) & (ground_m < _TRACKED_BELOW_M)
    gaps = instrument.random("gaps", cycle.number, number)
    keep &= ~instrument.in_gap(gaps, elapsed_s, orbit.period_s / 2)
    if not keep.any():
        return None
    equator_longitude = (orbit.locate(equator_s)[1] + instrument.wander_deg(equator_time_s)) % 360
    return Flight(
        cycle=cycle,
        number=number,
        poseidon=poseidon,
        step_s=step_s,
        equator_time_s=float(equator_time_s[0]),
        equator_longitude=float(equator_longitude[0]),
        time_s=time_s[keep],
        sites=Sites(latitude[keep], longitude[keep]),
        altitude_m=altitude_m[keep],
        elevation_m=ground_m[keep],
        rates=change[:, keep] / (2 * step_s),
    )


def measure(world: World, flight: Flight) -> Pass:
    """Ranges, corrections and flags along a flight."""
    scenario, instrument = world.scenario, world.instrument
    sites, time_s, count = flight.sites, flight.time_s, flight.time_s.size
    faults = instrument.random("faults", flight.cycle.number, flight.number)
    land = flight.elevation_m >= 0
    duration_s = flight.cycle.orbit.period_s / 2
    elapsed_s = time_s - (flight.equator_time_s - duration_s / 2)
    anomaly_m = world.ocean.anomaly_m(sites, time_s)
    flags = {
        "land": land,
        "radiometer_land": land | sites.beside_land,
        "ice": sites.ice(time_s, scenario) & ~land,
        "rain": in_bursts(faults, elapsed_s, duration_s, scenario.rain_fraction, (2, 12)),
        "no_range": (faults.random(count) < scenario.fill_fraction) | np.isnan(anomaly_m),
    }
    one_bad_sample = np.flatnonzero(faults.random(count) < scenario.fill_fraction)

    rng = instrument.random("noise", flight.cycle.number, flight.number)
    values, corrected_m = _corrections(world, flight, flags, rng)
    samples = _SAMPLES.get(scenario.mission, 20)
    noise_m = scenario.poseidon_noise_m if flight.poseidon else scenario.noise_m
    sigma_m = noise_m * np.sqrt(samples * (4 + values["swh"]) / (4 + scenario.wave_height_m))
    sigma_m = np.maximum(sigma_m, _ROUGH_ECHO_M * (land | flags["ice"]))
    sample_noise_m = rng.standard_normal((count, samples)) * sigma_m[:, None]
    bad = (one_bad_sample, faults.integers(samples, size=one_bad_sample.size))
    valid = np.full(count, float(samples))
    valid[one_bad_sample] -= 1
    sample_noise_m[bad] = 0
    record_noise_m = sample_noise_m.sum(axis=1) / valid
    sample_noise_m -= record_noise_m[:, None]
    sample_noise_m[bad] = 0
    scatter_m = np.sqrt(np.einsum("ij,ij->i", sample_noise_m, sample_noise_m) / (valid - 1))
    sample_noise_m[bad] = np.nan
    sample_noise_m[flags["no_range"]] = np.nan

    mean_surface_m = world.ocean.mean_surface_m(sites)
    smooth_height_m = (
        np.nan_to_num(anomaly_m)
        + corrected_m
        + instrument.frame_error_m(sites)
        + instrument.altimeter_bias_m(flight.cycle.number, flight.poseidon)
        + scenario.time_tag_bias_s * flight.rates[2]
    )
    height_m = mean_surface_m + smooth_height_m + record_noise_m
    height_m += instrument.spikes_m(faults, count)
    height_m += land * flight.elevation_m + _FREEBOARD_M * flags["ice"]
    altitude_m = flight.altitude_m + instrument.orbit_error_m(time_s)
    values |= {
        "altitude": altitude_m,
        "second_altitude": altitude_m + instrument.second_orbit_error_m(time_s),
        "range": np.where(flags["no_range"], np.nan, flight.altitude_m - height_m),
        "range_rms": np.where(flags["no_range"], np.nan, scatter_m),
        "range_count": np.where(flags["no_range"], 0, valid),
        "mss": mean_surface_m + world.ocean.mss_error_m(sites),
        "geoid": scenario.geoid_scale * sites.geoid_m,
    }
    return Pass(flight, values, flags, samples, sample_noise_m, smooth_height_m, mean_surface_m)


def _corrections(
    world: World, flight: Flight, flags: dict[str, np.ndarray], rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The corrections as the file gives them, and the sum of the true ones."""
    scenario, environment = world.scenario, world.environment
    sites, time_s = flight.sites, flight.time_s
    place = (sites.position_km, time_s)
    local_hpa = environment.local_pressure_hpa(sites, time_s)
    pressure_hpa = local_hpa + environment.mean_pressure_hpa(time_s)
    swh_m, wind_m_s = environment.sea_state(sites, time_s)
    true = {
        "dry": -2.2768e-3 * pressure_hpa / (1 - 0.00266 * (1 - 2 * sites.sin_lat**2)),
        "wet": environment.wet_troposphere_m(sites, time_s),
        "ionosphere": environment.ionosphere_m(sites, time_s),
        "ssb": bm4_m(scenario.sea_state_coefficients, swh_m, wind_m_s),
        "tide": environment.ocean_tide_m(*place),
        "solid_tide": environment.solid_tide_m(sites, time_s),
        "pole_tide": environment.pole_tide_m(sites, time_s),
        "barometer": BAROMETER_M_PER_HPA * local_hpa,
    }
    tide_m = np.where(flags["land"], np.nan, true["tide"] - environment.m2_error_m(*place))
    fault_m = scenario.radiometer_fault_m * (flags["rain"] | flags["radiometer_land"])
    ionosphere_noise_m = scenario.ionosphere_noise_m * rng.standard_normal(time_s.size)
    model_ionosphere_m = true["ionosphere"] + environment.model_ionosphere_error_m(*place)
    given = true | {
        "wet": true["wet"] - fault_m - world.instrument.radiometer_drift_m(time_s),
        # A model's delay is never positive, however wrong it is.
        "model_wet": np.minimum(true["wet"] + environment.model_wet_error_m(*place), 0),
        "model_ionosphere": np.minimum(model_ionosphere_m, 0),
        "ionosphere": true["ionosphere"] + ionosphere_noise_m,
        "filtered_ionosphere": true["ionosphere"],
        "ssb": true["ssb"] + bm4_m(scenario.sea_state_error, swh_m, wind_m_s),
        "tide": tide_m,
        "second_tide": tide_m + environment.second_tide_error_m(*place),
        "load_tide": -0.04 * true["tide"],  # already inside both ocean tides
        "pressure_hpa": pressure_hpa,
        "swh": swh_m,
        "wind": wind_m_s,
        "sigma0": 9 + 6.5 * np.exp(-wind_m_s / 8) + 10 * flags["ice"],
    }
    return given, np.sum(list(true.values()), axis=0)


def high_rate(world: World, record: Pass) -> tuple[np.ndarray, np.ndarray]:
    """High-rate altitude and range, each less its one-second value, shape (n, samples)."""
    flight = record.flight
    fraction = (np.arange(record.samples) - (record.samples - 1) / 2) / record.samples
    north, east, climb_m = flight.rates * flight.step_s
    latitude, longitude = flight.sites.latitude, flight.sites.longitude
    before_m, after_m = (
        world.ocean.mean_surface_m(Sites(latitude + half * north, longitude + half * east))
        for half in (-0.5, 0.5)
    )
    rise_m = after_m - before_m
    if flight.time_s.size > 1:
        rise_m += np.gradient(record.smooth_height_m, flight.time_s) * flight.step_s
    bend_m = 2 * (before_m + after_m - 2 * record.mean_surface_m)
    height_m = np.outer(rise_m, fraction) + np.outer(bend_m, fraction**2) + record.sample_noise_m
    altitude_m = np.outer(climb_m, fraction)
    return altitude_m, altitude_m - height_m
