"""The settings on which edited, corrected heights depend."""

from dataclasses import dataclass
from typing import Literal, Self

from hpcalt.config.model import Config
from hpcalt.config.sections.alongtrack import Editing
from hpcalt.config.sections.corrections import Corrections
from hpcalt.tables.missions import MissionTables
from hpcalt.tables.products import Product


@dataclass(frozen=True)
class HeightSettings:
    """All that reading, correcting and editing may see. A stage's digest can take it whole."""

    corrections: Corrections
    editing: Editing
    products: tuple[tuple[str, Product], ...]  # in the order in which they are tried
    tables: MissionTables
    mission: str | None  # the one chosen, which is also that of files that name none
    high_rate: Literal["auto"] | bool
    # Of plain tables: the user's names for their columns, and the units of those that state none.
    columns: dict[str, str | int]
    time_units: str
    length_units: str | None

    @classmethod
    def of(cls, config: Config, high_rate: bool | None = None) -> Self:
        """`high_rate=False` spares a job the samples that it would not use."""
        tables = config.tables()
        return cls(
            config.corrections,
            config.editing,
            tuple(config.all_products().items()),
            tables,
            tables.mission(config.input.mission) if config.input.mission else None,
            config.alongtrack.high_rate if high_rate is None else high_rate,
            dict(config.input.columns),
            config.input.time_units,
            config.input.length_units,
        )
