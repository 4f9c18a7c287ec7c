"""Tests that run on every rank of an MPI job. test_launches.py starts them, under a time limit."""

import errno
import fcntl
from unittest.mock import Mock

import h5py
import numpy as np
import pytest

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import counter, define
from hpcalt.parallel.job import join
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.routes import Route
from hpcalt.parallel.slabs import SlabWriter, can_write_in_parallel
from hpcalt.parallel.team import Team
from hpcalt.science.gridding.gaussian import Footprint
from hpcalt.science.gridding.tiles import Tile, Workload
from hpcalt.store import checksums
from hpcalt.store.folder import claimed

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture(scope="module")
def team():
    from mpi4py import MPI

    return join(MPI.COMM_WORLD)


def test_messages_arrive_in_rank_order(team):
    ranks = range(team.size)
    assert team.share(team.rank) == list(ranks)
    assert team.exchange([(team.rank, to) for to in ranks]) == [(r, team.rank) for r in ranks]
    assert team.gather(team.rank) == (list(ranks) if team.is_root else [])


def test_every_rank_gets_the_error_of_rank_0(team):
    def refuse():
        raise InputError("no")

    with pytest.raises(InputError, match="no"):
        team.on_root(refuse)


@pytest.mark.parametrize(("south", "north"), [(-66, 66), (40, 45), (40.2, 40.4)])
def test_a_tile_gets_its_halo_and_nothing_more(team, south, north):
    places = np.random.default_rng(0).uniform((south, 0), (north, 360), (5000, 2)).T
    starts, reach = np.array(Footprint().block_start(*places)), Footprint().reach
    tiles = Workload(*starts, np.ones(5000), reach).split(Tile.covering(None), team.size)
    held = np.array(even_share(range(5000), team.size, team.rank))
    wanted = {to: tile.reached(*starts[:, held], reach) for to, tile in enumerate(tiles)}
    arrived = Route(team, held, wanted, range(team.size)).send(places[:, held].copy())
    rows, columns = map(np.array, vars(tiles[team.rank]).values())
    near = (abs(places[0, :, None] - (rows - 89.5)) < 2).any(axis=1)
    near &= (abs((places[1, :, None] - columns - 0.5 + 180) % 360 - 180) < 4).any(axis=1)
    np.testing.assert_array_equal(arrived, places[:, near])


@pytest.mark.parametrize("parallel", [True, False])
def test_slabs_are_written_though_some_ranks_have_none(team, tmp_path, parallel):
    if parallel and not can_write_in_parallel(team):
        pytest.skip("h5py lacks the mpio driver")
    path = team.on_root(lambda: tmp_path / "slabs.nc")
    variables = {"rank": counter("i4", ("row", "column"), "rank")}
    team.on_root(lambda: define(path, {"row": team.size // 2, "column": 3}, variables, {}))
    writer = SlabWriter(team, path, parallel)
    writer.write("rank", (team.rank // 2, 0), np.full((team.rank % 2, 3), team.rank, np.int32))
    writer.close()
    with h5py.File(path, locking=False) as file:
        assert file["rank"][:].tolist() == [[rank] * 3 for rank in range(1, team.size, 2)]
    team.share(None)


@pytest.mark.parametrize("number", [None, errno.ENOSYS, errno.ENOLCK, 524])
def test_one_rank_without_fcntl_locks_makes_all_write_serially(team, tmp_path, monkeypatch, number):
    if number and team.rank == 1:
        monkeypatch.setattr(fcntl, "lockf", Mock(side_effect=OSError(number, "no locks")))
    monkeypatch.setattr(team, "has_range_locks", None)
    with claimed(team, team.on_root(lambda: tmp_path), ()):
        assert can_write_in_parallel(team) == (h5py.get_config().mpi and not number)


def test_the_checksum_of_files_is_that_of_one_rank(team, tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_PIECE_BYTES", 100)
    paths = team.on_root(lambda: [tmp_path / "absent", tmp_path / "file"])
    team.on_root(lambda: paths[1].write_bytes(bytes(range(250))))
    alone = checksums.files_checksum(Team(), paths)
    assert checksums.files_checksum(team, paths) == alone


def test_a_message_may_pass_2_to_the_31_bytes(team):
    size = 2**31 + 8
    if team.rank == 0:
        message = np.zeros(size, np.uint8)
        message[[0, 2**31 - 1, -1]] = 1, 2, 3
        team.exchange_with({1: message}, [])
    elif team.rank == 1:
        message = team.exchange_with({}, [0])[0]
        assert (len(message), *message[[0, 2**31 - 1, -1]]) == (size, 1, 2, 3)
    team.share(None)
