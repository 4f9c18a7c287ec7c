"""Which cycles a scenario covers, when they are flown and on which orbit."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from hpcalt.errors import InputError
from hpcalt.simulate.clock import DAY_S, to_seconds
from hpcalt.simulate.gridded_ocean import gridded_ocean
from hpcalt.simulate.orbit import Orbit
from hpcalt.simulate.scenario import Scenario

_TOPEX_FIRST_CYCLE = 18  # so that four cycles include Poseidon's cycle 20
_GEODETIC_REVOLUTIONS, _GEODETIC_DAYS = 2411, 168
# Our own choice of a date and a number that lie between ERS-1's two 35-day phases.
_GEODETIC_START, _GEODETIC_CYCLE = "1994-04-10T12:00:00", 139


@dataclass(frozen=True)
class Cycle:
    """One cycle; pass 1 crosses the equator northward at `node_time_s`."""

    number: int
    track: str
    orbit: Orbit
    node_time_s: float
    passes: int

    @property
    def start_s(self) -> float:
        return self.node_time_s + self.orbit.start_offset_s(1)

    @property
    def duration_s(self) -> float:
        return self.passes * self.orbit.period_s / 2


@cache
def _table() -> dict[str, Any]:
    return tomllib.loads(
        files("hpcalt.tables").joinpath("missions.toml").read_text(encoding="utf-8")
    )


def mission_title(mission: str) -> str:
    """The mission's full name."""
    return _table()["missions"][mission]["title"]


def resolve(scenario: Scenario) -> Scenario:
    """The scenario with its mission as a key of missions.toml and its defaults filled in."""
    mission = _mission_key(scenario.mission)
    formats = {"topex": ("mgdr", "gdr", "pathfinder"), "merged": ("pathfinder",)}.get(
        mission, ("gdr", "pathfinder")
    )
    first_cycle, subject = scenario.first_cycle, mission
    if scenario.geodetic_days:
        if mission != "ers1" or scenario.geodetic_days > 2 * _GEODETIC_DAYS:
            raise InputError(
                f"the geodetic phase is ERS-1's and lasts {2 * _GEODETIC_DAYS} days; "
                "use mission ers1 and no more days than that"
            )
        formats, first_cycle, subject = ("gdr",), _GEODETIC_CYCLE, "a geodetic phase"
    elif first_cycle is None:
        phase = _table()["missions"][mission]["phases"][0]
        first_cycle = _TOPEX_FIRST_CYCLE if mission == "topex" else phase["reference_cycle"]
        if first_cycle + scenario.cycles - 1 > phase["cycles"][1]:
            first_cycle = phase["cycles"][0]
    file_format = scenario.format or formats[0]
    if file_format not in formats:
        raise InputError(f"{subject} has no {file_format} format; use {' or '.join(formats)}")
    resolved = replace(scenario, mission=mission, format=file_format, first_cycle=first_cycle)
    return _within_maps(resolved, free=scenario.first_cycle is None)


def _within_maps(scenario: Scenario, free: bool) -> Scenario:
    """Keep to the period and region of the ocean's file, if any; with `free`, by another start."""
    if not scenario.ocean_file:
        return scenario
    path = str(Path(scenario.ocean_file).resolve())
    maps = gridded_ocean(path, scenario.ocean_variable)
    scenario = replace(scenario, ocean_file=path, region=scenario.region or maps.region)
    first_s, last_s = maps.period_s

    def is_covered(cycle: Cycle) -> bool:
        return first_s <= cycle.start_s and cycle.start_s + cycle.duration_s <= last_s

    covered = []
    if not scenario.geodetic_days:
        covered = [n for n in _repeat_cycles(scenario) if is_covered(find_cycle(scenario, n))]
    if free and covered and not all(map(is_covered, requested_cycles(scenario))):
        scenario = replace(scenario, first_cycle=covered[0])
    if all(map(is_covered, requested_cycles(scenario))):
        return scenario
    remedy = "choose a mission that flew then"
    if covered:
        remedy = f"choose among its cycles {covered[0]}-{covered[-1]}"
    raise InputError(
        f"{path}: its maps cover {maps.describe_period()}, but not all that {scenario.mission} is "
        f"asked to fly; {remedy}"
    )


def _repeat_cycles(scenario: Scenario) -> list[int]:
    phases = _table()["missions"][scenario.mission]["phases"]
    return [n for phase in phases for n in range(phase["cycles"][0], phase["cycles"][1] + 1)]


def launch_s(scenario: Scenario) -> float:
    """When the first cycle of a resolved scenario's mission starts."""
    repeating = replace(scenario, geodetic_days=0.0)
    return find_cycle(repeating, _repeat_cycles(scenario)[0]).start_s


def _mission_key(name: str) -> str:
    missions = _table()["missions"]
    for key, entry in missions.items():
        if name.lower() in map(str.lower, (key, entry["title"], *entry.get("aliases", ()))):
            return key
    raise InputError(f"unknown mission {name!r}; choose one of {', '.join(missions)}")


def requested_cycles(scenario: Scenario) -> list[Cycle]:
    """The cycles that a resolved scenario asks for."""
    assert scenario.first_cycle is not None
    count = scenario.cycles
    if scenario.geodetic_days:
        count = 1 + (scenario.geodetic_days > _GEODETIC_DAYS)
    return [find_cycle(scenario, scenario.first_cycle + n) for n in range(count)]


def find_cycle(scenario: Scenario, number: int) -> Cycle:
    """A cycle of a resolved scenario's mission."""
    if scenario.geodetic_days:
        return _geodetic_cycle(number, scenario.geodetic_days)
    phases = _table()["missions"][scenario.mission]["phases"]
    for phase in phases:
        if phase["cycles"][0] <= number <= phase["cycles"][1]:
            orbit = Orbit(**_table()["tracks"][phase["track"]])
            elapsed_s = (number - phase["reference_cycle"]) * orbit.repeat_s
            node_time_s = float(to_seconds(phase["equator_time"])) + elapsed_s
            return Cycle(number, phase["track"], orbit, node_time_s, 2 * orbit.revolutions)
    flown = " and ".join("{}-{}".format(*phase["cycles"]) for phase in phases)
    raise InputError(
        f"{scenario.mission} has no cycle {number} on a repeat track; "
        f"choose a first cycle and a count that stay within {flown}"
    )


def _geodetic_cycle(number: int, days: float) -> Cycle:
    """One of two 168-day cycles; the second lies halfway between the tracks of the first."""
    ers = Orbit(**_table()["tracks"]["ers"])
    earlier = number - _GEODETIC_CYCLE
    period_s = _GEODETIC_DAYS * DAY_S / _GEODETIC_REVOLUTIONS
    orbit = replace(
        ers,
        repeat_days=_GEODETIC_DAYS,
        revolutions=_GEODETIC_REVOLUTIONS,
        nodal_days=_GEODETIC_DAYS,
        semi_major_axis_km=ers.semi_major_axis_km * (period_s / ers.period_s) ** (2 / 3),
        first_node_longitude_deg=earlier * 180 / _GEODETIC_REVOLUTIONS,
    )
    flown_days = min(days - earlier * _GEODETIC_DAYS, _GEODETIC_DAYS)
    node_time_s = float(to_seconds(_GEODETIC_START)) + earlier * orbit.repeat_s
    passes = max(1, round(2 * flown_days * DAY_S / period_s))
    return Cycle(number, "geodetic", orbit, node_time_s, passes)
