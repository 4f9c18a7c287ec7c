"""Write a Pathfinder collinear database, big-endian. docs/export.md gives the layouts."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.atomic import replacing, sync
from hpcalt.formats.packing import pack_int16
from hpcalt.formats.passes import pathfinder as names
from hpcalt.geometry.timescale import DAY_S, EPOCH_MJD
from hpcalt.records import Array
from hpcalt.version import FORMAT_VERSION, VERSION


def fixed_files(
    shape: tuple[int, int],
    revolution: Array,
    index: Array,
    position_deg: tuple[Array, Array],
    surface_m: Array,
    time_s: Array,
) -> dict[str, bytes]:
    """The small files. `shape` is (revolutions, indices), and `time_s` is (revolution, cycle)."""
    directory = np.zeros(shape, ">i4")
    directory[revolution - 1, index - 1] = np.arange(1, len(index) + 1)
    files = {
        names.DIRECTORY: directory,
        names.POSITIONS: np.rint(np.column_stack(position_deg) * 1e6).astype(">i4"),
        names.TIMES: (time_s / DAY_S + EPOCH_MJD).astype(">f8"),
    }
    if np.isfinite(surface_m).any():
        files[names.SURFACE] = pack_int16(surface_m, 0.01, "the mean sea surface").astype(">i2")
    return {name: values.tobytes() for name, values in files.items()}


def records(revolution: Array, index: Array, words: Array) -> bytes:
    """Records of a height or flag file, from int16 `words` shaped (cycle, point)."""
    table = np.empty((len(index), 2 + len(words)), ">i2")
    table[:, 0], table[:, 1], table[:, 2:] = index, revolution, words.T
    return table.tobytes()


def write_database(
    folder: Path,
    record_files: Iterable[str],
    blocks: Iterable[Mapping[str, bytes]],
    small_files: Mapping[str, bytes],
    description: Mapping[str, Any],
) -> None:
    """Replace an earlier export, if any. Each block holds the next records of all `record_files`."""
    folder.mkdir(parents=True, exist_ok=True)
    old = [path for path in folder.iterdir() if path.name.lower() in names.NAMES]
    if old and not _is_an_export(folder):
        raise InputError(
            f"{old[0]}: hpcalt did not export this and would overwrite it; move it, or choose "
            "another folder with -o"
        )
    about = {"format_version": FORMAT_VERSION, "hpcalt_version": VERSION, **description}
    small = {**small_files, names.DESCRIPTION: json.dumps(about, indent=1).encode() + b"\n"}
    # They take their names in the opposite order, so ssh.dat stands only beside a whole database.
    order = sorted([*record_files, *small], key=names.NAMES.index)
    with ExitStack() as published:
        paths = {name: published.enter_context(replacing(folder / name)) for name in order}
        for name, data in small.items():
            paths[name].write_bytes(data)
        with ExitStack() as stack:
            files = {n: stack.enter_context(paths[n].open("wb")) for n in order if n not in small}
            for block in blocks:
                for name, file in files.items():
                    file.write(block[name])
        for path in paths.values():
            sync(path)
        for path in sorted(old, key=lambda path: names.NAMES.index(path.name.lower())):
            path.unlink()


def _is_an_export(folder: Path) -> bool:
    path = folder / names.DESCRIPTION
    return path.is_file() and b'"hpcalt_version"' in path.read_bytes()
