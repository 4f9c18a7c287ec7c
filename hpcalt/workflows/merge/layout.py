"""What the steps of a merge hand to each other: its settings, and how the members are joined."""

from dataclasses import dataclass, field

from hpcalt.config.sections.grids import Ancillary, Grids
from hpcalt.config.sections.joining import Merge
from hpcalt.config.sections.mean import Mean
from hpcalt.config.sections.orbit_error import Crossovers
from hpcalt.config.stage import StageSettings
from hpcalt.records import Array
from hpcalt.science.crossovers.offsets import Solution


@dataclass(frozen=True)
class MergeSettings(StageSettings):
    merge: Merge
    crossovers: Crossovers
    mean: Mean
    ancillary: Ancillary


@dataclass(frozen=True)
class OtherTrackSettings(MergeSettings):
    grids: Grids


@dataclass(frozen=True)
class Bias:
    """A mission's height minus that of the record that it joins."""

    removed_m: float
    method: str
    estimate: Solution | None = None  # what the data say, also where the settings state another

    @classmethod
    def choose(cls, merge: Merge, name: str, found: Solution | None, method: str) -> "Bias | None":
        """The bias that the settings state, or else the one that was found."""
        if name in merge.biases_m:
            return cls(merge.biases_m[name], "stated", found)
        return cls(float(found.values_m[0]), method, found) if found else None


@dataclass(frozen=True)
class Joint:
    """How a member was joined, for the summary."""

    against: str
    bias: Bias
    warnings: list[str] = field(default_factory=list)
    tandem_cycles: int | None = None
    surfaces: str | None = None
    mean_from: str | None = None


@dataclass(frozen=True)
class MeanPeriod:
    """The time over which a mission on another track takes its mean."""

    passes: Array  # (cycle, pass) cells
    anomaly_m: Array  # of the main record in that time, at the mission's points


@dataclass(frozen=True)
class Layout:
    """The points of a merged table, and what its members' heights gain there."""

    slot: Array
    surface_m: Array
    shifts_m: list[Array]  # for each member, at every point
    biases_m: list[float]  # the part of each shift that is a bias, with the opposite sign
    joints: list[Joint | None]  # None for the first of a chain
    period: MeanPeriod | None = None
