"""The [offsets] and [merge] tables, and the published figures behind their presets."""

from typing import Annotated, Literal

from pydantic import Field

from hpcalt.config.paths import ConfigPath
from hpcalt.errors import InputError
from hpcalt.tables.missions import Table

# NASA Ocean Altimeter Pathfinder, 2002, against T/P: mission, its cycles, and dr, dx, dy, dz in cm.
# A database's columns reach a quarter of a revolution into the cycles on either side of a phase.
PATHFINDER_OFFSETS_CM = (
    ("geosat", range(25, 95), (12.4, -7.9, 3.3, 1.8)),
    ("ers1", range(82, 103), (-43.5, -2.5, -2.5, -1.5)),  # phase C
    ("ers1", range(143, 158), (-45.7, -2.3, -1.9, -2.0)),  # phase G
    ("ers2", range(0, 171), (-6.5, -2.1, -2.2, -2.6)),
)
# The first merged cycle of each mission in the MEaSUREs record, version 4.2 (Beckley et al.).
PUBLISHED_HANDOVERS = {"jason1": 356, "jason2": 583, "jason3": 866}


class Offsets(Table):
    preset: Literal["none", "pathfinder"] = Field(
        "none", description="`pathfinder` adds the published offsets of Geosat, ERS-1 or ERS-2."
    )
    dr_cm: float = Field(0.0, ge=-300, le=300, description="Added to every height.")
    dx_cm: float = Field(0.0, ge=-300, le=300, description="Added times cos(lat) cos(lon).")
    dy_cm: float = Field(0.0, ge=-300, le=300, description="Added times cos(lat) sin(lon).")
    dz_cm: float = Field(0.0, ge=-300, le=300, description="Added times sin(lat).")

    def of_cycle_m(self, mission: str, cycle: int) -> tuple[float, ...]:
        """dr, dx, dy and dz: the preset's row for a cycle of a mission, plus the stated ones."""
        published: tuple[float, ...] = (0.0,) * 4
        if self.preset == "pathfinder":
            rows = [
                cm for key, span, cm in PATHFINDER_OFFSETS_CM if key == mission and cycle in span
            ]
            if not rows:
                raise InputError(
                    f"offsets.preset: the Pathfinder table has no row for cycle {cycle} of "
                    f"{mission}, only for Geosat, ERS-1 and ERS-2; solve for yours with "
                    "`hpcalt offsets`, and set offsets.dr_cm, dx_cm, dy_cm and dz_cm"
                )
            published = rows[0]
        stated = (self.dr_cm, self.dx_cm, self.dy_cm, self.dz_cm)
        return tuple((a + b) / 100 for a, b in zip(published, stated, strict=True))


class Merge(Table):
    runs: tuple[ConfigPath, ...] = Field(
        (), description="The runs that `hpcalt merge` joins, or data to reprocess first."
    )
    handover_cycles: dict[str, int] = Field(
        {},
        description="The first merged cycle taken from a mission, by mission. By default that of "
        "the MEaSUREs record, or else the middle of the tandem cycles.",
    )
    biases_m: dict[str, Annotated[float, Field(ge=-3, le=3)]] = Field(
        {},
        description="A mission's height minus that of the one before it (on another track: minus "
        "the merged record), by mission. By default estimated from the time that they share, or on "
        "another track from their mean profiles if they share none.",
    )
    rise_mm_per_year: float = Field(
        0.0,
        ge=-100,
        le=100,
        description="The rise of sea level to allow for between missions that share no time.",
    )
    surfaces: Literal["auto", "stated", "same", "tandem"] = Field(
        "auto",
        description="How the missions' mean sea surfaces differ: as `stated` in the runs, not at "
        "all (`same`), or as the `tandem` cycles show at each point. `auto` chooses.",
    )
