"""The settings that the report may see."""

from dataclasses import dataclass

from hpcalt.config.corrections import Corrections
from hpcalt.config.grids import Grids
from hpcalt.config.job import Output
from hpcalt.config.mean import Mean
from hpcalt.config.orbit_error import Crossovers, OrbitError
from hpcalt.config.report import Report
from hpcalt.config.stage import StageSettings
from hpcalt.tables.missions import Mission


@dataclass(frozen=True)
class ReportSettings(StageSettings):
    report: Report
    output: Output
    corrections: Corrections
    crossovers: Crossovers
    orbit_error: OrbitError
    mean: Mean
    grids: Grids
    missions: dict[str, Mission]
