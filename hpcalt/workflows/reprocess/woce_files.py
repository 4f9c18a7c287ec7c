"""Cut the two cubes into one WOCE file per map, with the maps divided among the ranks."""

import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hpcalt.formats.atomic import is_ours, write_bytes
from hpcalt.formats.netcdf_output import attribute, open_output
from hpcalt.formats.results.map_files import Cells, woce_bytes, woce_name
from hpcalt.parallel.progress import steps
from hpcalt.science.gridding.products import BINS
from hpcalt.store.folder import Folder
from hpcalt.store.names import WOCE
from hpcalt.workflows.reprocess.grids_cubes import FILES
from hpcalt.workflows.reprocess.grids_stage import GridsSettings

_MAPS_BETWEEN_STOPS = 32
_COPIED = ("title", "hpcalt_version", "format_version", "settings", "input_digest", "mission")
_NAME = re.compile(r"ssh(05|10)d\d{8}\.nc")


def cut_woce_files(
    folder: Folder, settings: GridsSettings, grids_digest: str, wanted: bool
) -> None:
    """Collective. Files of an earlier run that this one has no map for are deleted."""
    team, target = folder.team, folder.path / WOCE

    def list_maps() -> list[tuple[Any, int, float]]:
        maps = []
        for product, name in FILES.items():
            with open_output(folder.path / name) as cube:
                maps += [(product, k, float(day)) for k, day in enumerate(cube["time"][:])]
        return sorted(maps, key=lambda item: (item[0].name, item[1]))

    maps = team.on_root(list_maps) if wanted else []
    names = [woce_name(product, day) for product, _, day in maps]

    def prepare() -> None:
        if maps:
            target.mkdir(exist_ok=True)
        for path in target.glob("ssh*.nc"):
            if _NAME.fullmatch(path.name) and path.name not in names and is_ours(path):
                path.unlink()

    def work() -> None:
        team.on_root(prepare)
        if not maps:
            return
        with (
            open_output(folder.path / FILES[BINS]) as bins,
            open_output(folder.path / FILES[maps[-1][0]]) as smooth,
            ThreadPoolExecutor(4) as disk,  # these wait for the disk, side by side
        ):
            cubes = {product: bins if product == BINS else smooth for product in FILES}
            cells = {
                product: Cells(cube["latitude"][:], cube["longitude"][:], cube["land"][:] > 0)
                for product, cube in cubes.items()
            }
            about = {
                product: {
                    key: attribute(cube, key) for key in (*_COPIED, "zero_level", "instrument")
                }
                | {"max_abs_anomaly_m": settings.grids.max_abs_anomaly_m}
                for product, cube in cubes.items()
            }
            size = _MAPS_BETWEEN_STOPS * team.size
            for first in steps(team, "WOCE files", range(0, len(maps), size)):
                writes = []
                for product, k, day in maps[first + team.rank : first + size : team.size]:
                    cube = cubes[product]
                    counts = cube["bin_count"][k] if product == BINS else None
                    data = woce_bytes(
                        product, day, cube["sea_level"][k], cells[product], counts, about[product]
                    )
                    writes.append(disk.submit(write_bytes, target / woce_name(product, day), data))
                for write in writes:
                    write.result()

    stage = folder.digest(settings, grids_digest, wanted)
    folder.once("woce", stage, [f"{WOCE}/{name}" for name in names], work)
