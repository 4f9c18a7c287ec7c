import numpy as np
import pytest

from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.geometry.region import Region
from hpcalt.science.gridding.gaussian import Footprint
from hpcalt.science.gridding.tiles import Tile, Workload

REACH = Footprint().reach


@pytest.mark.parametrize(
    ("region", "rows", "columns"),
    [
        ("-72/-70/40/42", (130, 132), (288, 290)),
        ("-5.5/0.1/-90/-89.5", (0, 1), (354, 361)),
        ("170/-170/0.5/90", (90, 180), (170, 190)),
        ("-180/180/-10/10", (80, 100), (0, 360)),
    ],
)
def test_a_region_takes_the_cells_that_it_overlaps(region, rows, columns):
    assert Tile.covering(Region.of(region)) == Tile(range(*rows), range(*columns))


@pytest.mark.parametrize("parts", [1, 2, 7, 128])
@pytest.mark.parametrize("region", [None, "-5/3/38/41", "0/360/-3/3", "-1/355/-3/3"])
def test_tiles_cover_each_cell_once_and_count_their_points(region, parts):
    places = np.random.default_rng(0).uniform((-90, 0), (90, 360), (20_000, 2)).T
    starts = Footprint().block_start(*places)
    workload = Workload(*starts, np.ones(20_000), REACH)
    window = Tile.covering(region and Region.of(region))
    tiles, covered = workload.split(window, parts), np.zeros(window.shape)
    for tile in filter(None, tiles):
        covered[tile.within(window)] += 1
        assert workload.points(tile) == tile.reached(*starts, REACH).sum()
    assert len(tiles) == parts and (covered == 1).all()


def test_128_ranks_share_the_real_track_evenly(jason3_run):
    """A row at the turning latitude holds several ranks' worth of points."""
    table = AlongTrackFile(jason3_run)
    deep = table["depth"][:] >= 200
    starts = Footprint().block_start(table["latitude"][:][deep], table["longitude"][:][deep])
    table.close()
    tiles = Workload(*starts, np.ones(deep.sum()), REACH).split(Tile.covering(None), 128)
    points = np.array([tile.reached(*starts, REACH).sum() for tile in tiles])
    assert points.max() < 1.5 * points.mean()
    assert points.sum() < 2 * deep.sum()  # bands of latitude would hold each point four times
