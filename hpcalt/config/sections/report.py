"""The settings of the report."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from hpcalt.config.paths import ConfigPath
from hpcalt.tables.missions import Table, as_list


class TideGauge(Table):
    path: ConfigPath = Field(
        description="A monthly PSMSL record, or a folder or zip file of them with filelist.txt."
    )
    latitude_deg: float | None = Field(
        None, ge=-90, le=90, description="Of the gauge. By default from filelist.txt."
    )
    longitude_deg: float | None = Field(
        None, ge=-180, le=360, description="Of the gauge. By default from filelist.txt."
    )
    name: str | None = Field(None, description="What the report calls the gauge.")


def _gauges(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    return [item if isinstance(item, dict | TideGauge) else {"path": item} for item in items]


class Report(Table):
    enabled: bool = Field(True, description="End the run by writing report/index.html.")
    browse_images: bool = Field(True, description="Write one GIF per map, for the map player.")
    tide_gauges: Annotated[tuple[TideGauge, ...], BeforeValidator(_gauges)] = Field(
        (),
        description="Monthly PSMSL records to compare with: files, folders or zip files, or tables "
        "of `path`, `latitude_deg`, `longitude_deg` and `name`.",
    )
    gauge_radius_km: float = Field(
        200.0,
        gt=0,
        le=1000,
        description="A gauge is compared with the nearest map node that lies, with its heights, "
        "within this.",
    )
    reference_series: ConfigPath | None = Field(
        None, description="NASA's global mean sea level file (GMSL_TPJAOS_*.txt) to compare with."
    )
    gia_mm_per_year: float = Field(
        0.0,
        ge=-20,
        le=20,
        description="Added to the trends of mean sea level for glacial isostatic adjustment. 0.3 is "
        "usual for the global mean.",
    )
    index_patterns: Annotated[tuple[ConfigPath, ...], BeforeValidator(as_list)] = Field(
        (),
        description="NASA-SSH's *_pattern_and_index.nc files, or their folder, for the ENSO, PDO and "
        "IOD indices.",
    )
    difference_cycles: tuple[int, int] | None = Field(
        None,
        description="Map the second of these cycles minus the first. By default they are half a "
        "year apart, or as far as the record allows.",
    )
    regions: dict[str, tuple[float, float, float, float]] = Field(
        {},
        description="More regions for crossover statistics, as name = [west, east, south, north].",
    )

    @field_validator("regions")
    @classmethod
    def _check_regions(cls, regions: dict[str, Any]) -> dict[str, Any]:
        for name, (west, east, south, north) in regions.items():
            if not (-90 <= south < north <= 90 and west != east and abs(east - west) <= 360):
                raise ValueError(f"'{name}' must be [west, east, south, north], in degrees")
        return regions
