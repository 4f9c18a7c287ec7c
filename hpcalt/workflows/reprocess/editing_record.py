"""Gather what editing did, by place and by cycle, for editing.nc."""

from typing import Any

import numpy as np

from hpcalt.formats.results import editing_file
from hpcalt.formats.results.editing_file import BOX_DEG, RANGE_RMS_EDGES_M, WAVE_HEIGHT_EDGES_M
from hpcalt.records import POSEIDON, REASON, REASONS, Array
from hpcalt.science.alongtrack.table_rows import count_in_boxes
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.alongtrack_stage import Table

_ROWS, _COLUMNS = 180 // BOX_DEG, 360 // BOX_DEG


class EditingRecord:
    """Counts for one rank's slots."""

    def __init__(self, latitude_deg: Array, longitude_deg: Array):
        box = (latitude_deg + 90) // BOX_DEG * _COLUMNS + longitude_deg // BOX_DEG % _COLUMNS
        self._box_ends = np.flatnonzero(np.diff(box, append=-1)) + 1
        self._box = box[self._box_ends - 1].astype(np.int64)
        self._points = np.zeros((_ROWS * _COLUMNS, len(REASONS)), np.int32)
        self._edges: Any = ((0, 0.5, 1), WAVE_HEIGHT_EDGES_M, RANGE_RMS_EDGES_M)
        self._scatter = np.zeros([len(edges) - 1 for edges in self._edges], np.int32)

    def add(self, status: Array, scatter: Array | None) -> None:
        """Count one cycle: the status of all slots, and the samples of the passes that it has."""
        count_in_boxes(status, self._box, self._box_ends, self._points)
        if scatter is not None:
            waves, rms, altimeter = scatter.transpose(1, 0, 2)
            known = np.isfinite(waves + rms)
            # Packed values lie exactly on the edges, where rounding would pick a side at random.
            sample = (altimeter[known] == POSEIDON, waves[known] + 1e-4, rms[known] + 1e-6)
            self._scatter += np.histogramdd(sample, self._edges)[0].astype(np.int32)

    def write(self, folder: Folder, table: Table, attributes: dict[str, Any]) -> None:
        """Collective."""
        self._points[:, REASON["no_record"]] = 0
        where = np.flatnonzero(self._points)
        parts = folder.team.gather((where, self._points.ravel()[where], self._scatter))
        if folder.team.is_root:
            points = np.zeros(self._points.size, np.int32)
            for where, counts, _ in parts:
                points[where] += counts
            editing_file.write(
                folder.path / editing_file.NAME,
                attributes,
                table.counts,
                points.reshape(_ROWS, _COLUMNS, -1).transpose(2, 0, 1),
                np.sum([scatter for _, _, scatter in parts], axis=0),
            )
