"""A file of many passes is read by one rank, once, and stacks as it does on one rank."""

from collections import Counter

import pytest
import xarray as xr
from threads import on_ranks

from hpcalt.config import load_config
from hpcalt.ingest import file_pieces, heights
from hpcalt.store.cycle_files import cycle_path
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.alongtrack_stage import make_table
from hpcalt.workflows.reprocess.run import open_source


@pytest.fixture
def reads(monkeypatch):
    counts, original = Counter(), heights.read_file
    monkeypatch.setattr(
        heights,
        "read_file",
        lambda path, *rest: counts.update([path.name]) or original(path, *rest),
    )
    return counts


def table_of(inputs, out, ranks):
    """The bytes of the heights and of the crossings, by cycle."""
    from hpcalt.store.cycle_files import CycleReader

    config = load_config({}, inputs, out, ["mean.remove=false"])
    (out / "hpcalt-work").mkdir(parents=True)

    def work(team):
        folder = Folder(team, out)
        table = make_table(folder, *open_source(folder, config, remember=False)[1:])
        readers = {n: CycleReader(cycle_path(folder, n), range(254)) for n in table.counts}
        return {
            n: [r[a].tobytes() for a in ("sla", "leg_sla", "counts")] for n, r in readers.items()
        }

    return on_ranks(ranks, work)[0]


def test_daily_files_are_read_once(real_data, tmp_path, reads):
    days = sorted((real_data / "jason3-global-cycle").glob("*.nc"))[:2]
    shared = table_of(days, tmp_path / "a", 5)
    assert reads == dict.fromkeys((day.name for day in days), 1)
    assert shared == table_of(days, tmp_path / "b", 1)


def test_a_pass_joined_over_years_is_read_once_and_stacks_as_its_pieces(
    regional, tmp_path, reads, monkeypatch
):
    pieces = sorted(regional.rglob("JA3_*P???_126_*.nc"))[::25]
    parts = [xr.load_dataset(path, decode_cf=False) for path in pieces]
    xr.concat(parts, "time", data_vars="minimal").to_netcdf(joined := tmp_path / "pass126.nc")
    expected = table_of(pieces, tmp_path / "a", 1)
    assert max(expected) - min(expected) > 73
    assert table_of([joined], tmp_path / "b", 2) == expected
    assert reads[joined.name] == 1
    monkeypatch.setattr(file_pieces, "_bytes_of", lambda _piece: 2**40)
    assert table_of([joined], tmp_path / "c", 2) == expected
    assert reads[joined.name] > 2
