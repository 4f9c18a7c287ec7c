"""The [output] and [run] tables: where a job writes, and what it may use."""

from pathlib import Path

from pydantic import Field

from hpcalt.config.paths import ConfigPath
from hpcalt.tables.missions import Table


class Output(Table):
    directory: ConfigPath = Field(
        Path("out"), validate_default=True, description="Where the results go."
    )
    woce_files: bool = Field(True, description="Also write one WOCE file per map.")
    parallel_hdf5: bool = Field(True, description="Write through the mpio driver if h5py has it.")


class Run(Table):
    memory_mb: int = Field(
        2000, ge=300, description="Memory per rank. Blocks of cycles and maps are sized to fit."
    )
