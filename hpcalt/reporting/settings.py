"""The settings that the report may see."""

from dataclasses import dataclass

from hpcalt.config.sections.corrections import Corrections
from hpcalt.config.sections.grids import Grids
from hpcalt.config.sections.job import Output
from hpcalt.config.sections.mean import Mean
from hpcalt.config.sections.orbit_error import Crossovers, OrbitError
from hpcalt.config.sections.report import Report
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
