"""What a run says of itself: summary.json and run.toml."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcalt.config import Config, load_config, settings_text
from hpcalt.errors import InputError
from hpcalt.formats.atomic import write_text
from hpcalt.store.names import SETTINGS, SUMMARY
from hpcalt.version import FORMAT_VERSION, VERSION


def write_run_record(run: Path, config: Config, summary: Mapping[str, Any]) -> None:
    """Write run.toml, and summary.json with the version and the settings."""
    heading = f"# hpcalt {VERSION}, input digest {summary['input_digest']}\n"
    # The folder is named relative to the file, so that a copy of the run writes into the copy.
    here = config.output.model_copy(update={"directory": Path()})
    write_text(run / SETTINGS, heading + settings_text(config.model_copy(update={"output": here})))
    whole = {"hpcalt_version": VERSION, "format_version": FORMAT_VERSION, **summary}
    whole["settings"] = config.model_dump(mode="json", exclude_none=True)
    write_text(run / SUMMARY, json.dumps(whole, indent=1, allow_nan=False) + "\n")


def read_summary(run: Path) -> dict[str, Any]:
    """The summary of a finished run."""
    try:
        summary = json.loads((run / SUMMARY).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{run / SUMMARY}: it cannot be read ({error}); name the output folder of a finished run"
        ) from error
    if summary.get("format_version", math.inf) > FORMAT_VERSION:
        raise InputError(f"{run / SUMMARY}: it is not of this hpcalt's format; upgrade hpcalt")
    return summary


def read_settings(run: Path, overrides: Sequence[str] = ()) -> Config:
    """The settings that a run was made with."""
    return load_config(run / SETTINGS, overrides=overrides)
