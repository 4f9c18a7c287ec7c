"""A run as a Pathfinder collinear database."""

import logging
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from hpcalt.formats.packing import MISSING, pack_int16
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.results import pathfinder_writer
from hpcalt.formats.results.alongtrack_file import BAROMETER_STEP_M
from hpcalt.parallel.progress import shown
from hpcalt.parallel.team import Team
from hpcalt.records import POSEIDON, REASON, TOPEX_SIDE_B, Array
from hpcalt.store.finished_run import Run, stoppable
from hpcalt.workflows.export.columns import Columns

log = logging.getLogger("hpcalt")
CELLS_AT_ONCE = 2**21
_MM = 1e-3


def export_pathfinder(path: Path, folder: Path) -> None:
    """Write the database of the run at `path`. Memory does not grow with the cycles."""
    with closing(Run(path)) as run:
        columns, track = Columns(run, run.cycles), run.track
        order = np.roll(np.arange(run.points), -columns.wrapped)  # by revolution and index
        revolution, index, *position = (
            run[name][:][order] for name in ("revolution", "index", "latitude", "longitude")
        )
        small = pathfinder_writer.fixed_files(
            (track.revolutions, track.points_per_revolution),
            revolution,
            index,
            (position[0], position[1]),
            run.surface_m[order],
            _times_at_index_one_s(columns),
        )
        notes = _shortcomings(run)
        for name, why in notes.items():
            log.warning("%s: %s", name, why)
        record_files = [pathfinder.SSH, pathfinder.FLAG_WORDS]
        record_files += [pathfinder.NO_BAROMETER] * ("inverse_barometer" in run)
        description = {
            "mission": run.mission,
            "track": run.track_name,
            "cycles": columns.numbers.tolist(),
            "records": run.points,
            "points_per_revolution": track.points_per_revolution,
            "notes": notes,
            "input_digest": run.attribute("input_digest"),
            "settings": run.attribute("settings"),
        }
        pathfinder_writer.write_database(folder, record_files, _blocks(columns), small, description)
        first, last = columns.numbers[[0, -1]]
        log.info("wrote %s: %s points, cycles %d to %d", folder, f"{run.points:,}", first, last)


def _shortcomings(run: Run) -> dict[str, str]:
    notes = {}
    if "inverse_barometer" in run.setting("corrections", "off", ()):
        notes[pathfinder.SSH] = (
            "the run did not apply the inverse barometer, so these heights lack it"
        )
    if "inverse_barometer" not in run:
        notes[pathfinder.NO_BAROMETER] = "not written, since the run holds no inverse barometer"
    if not run.has_surface:
        notes[pathfinder.SURFACE] = "not written, since the run's input had no mean sea surface"
    return notes


def _times_at_index_one_s(columns: Columns) -> Array:
    """Shaped (revolution, column), from the first of a revolution's three passes that has a time."""
    track, pass_time_s = columns.run.track, columns.run.pass_time_s
    own_s, next_s = (columns.take(pass_time_s, wrapped, np.nan) for wrapped in (False, True))
    passes_s = np.column_stack([own_s, next_s[:, 0]])
    node_s = passes_s[:, :-1:2]
    for later in (1, 2):
        guess_s = passes_s[:, later::2] - later * track.period_s / 2
        node_s = np.where(np.isfinite(node_s), node_s, guess_s)
    phase_s = np.arange(track.revolutions) * track.period_s
    return (node_s + np.ceil(phase_s) - phase_s).T


def _blocks(columns: Columns) -> Iterator[dict[str, bytes]]:
    run = columns.run
    size = max(CELLS_AT_ONCE // max(len(columns.numbers), len(run.cycles)), 1)
    spans = [
        slice(first, min(first + size, stop))
        for start, stop in ((columns.wrapped, run.points), (0, columns.wrapped))
        for first in range(start, stop, size)
    ]
    for span in stoppable(shown(Team(), "export", spans)):
        height_mm = pack_int16(run.heights_m(slice(None), span), _MM, f"{run.path}: a height")
        reason, altimeter = (run[name][:, span].astype(np.int16) for name in ("flags", "altimeter"))
        word = reason | pathfinder.POSEIDON_BIT * (altimeter == POSEIDON).astype(np.int16)
        word |= pathfinder.SIDE_B_BIT * (altimeter == TOPEX_SIDE_B).astype(np.int16)
        word[reason == REASON["no_record"]] = MISSING
        words = {pathfinder.SSH: height_mm, pathfinder.FLAG_WORDS: word}
        if "inverse_barometer" in run:
            barometer = run["inverse_barometer"][:, span]
            unadjusted_m = height_mm * np.float32(_MM) + barometer * np.float32(BAROMETER_STEP_M)
            unadjusted_m[(height_mm == MISSING) | (barometer == MISSING)] = np.nan
            words[pathfinder.NO_BAROMETER] = pack_int16(unadjusted_m, _MM, f"{run.path}: a height")
        place, wrapped = (run["revolution"][span], run["index"][span]), span.start < columns.wrapped
        yield {
            name: pathfinder_writer.records(*place, columns.take(values, wrapped, MISSING))
            for name, values in words.items()
        }
