"""A plain table has no producer to trust, so its rows must move like a satellite."""

from pathlib import Path

from hpcalt.errors import UnreadableFileError
from hpcalt.records import Array
from hpcalt.science.alongtrack import satellites

_MOST_IMPOSSIBLE_STEPS = 0.2


def check_motion(path: Path, places: list[Array]) -> dict[str, str]:
    """A warning, if the times, latitudes and longitudes are not those of one satellite."""
    if satellites.has_coarse_times(*places):
        raise UnreadableFileError(
            path,
            "rows far apart share a time; write the times to the second or better, and keep each "
            "satellite in a file of its own, or name a text table's column of them in "
            "input.columns.mission",
        )
    if (share := satellites.impossible_share(*places)) <= _MOST_IMPOSSIBLE_STEPS:
        return {}
    return {
        "impossible_steps": f"{share:.0%} of the steps between the rows of a table are not those of "
        "one satellite; check input.columns and input.time_units, and if there are several "
        "satellites, give each its own file or name a text table's column of missions"
    }
