"""The heights that a rank takes in hand."""

import numpy as np

from hpcalt.geometry.sphere import unit_vectors
from hpcalt.science.mapping.layout import Grid, tiles_on
from hpcalt.science.mapping.observations import OBSERVATION
from hpcalt.workflows.map.work_files import Bins


def test_a_band_of_tiles_reads_the_blocks_once_if_its_own_heights_fit(monkeypatch):
    random, block = np.random.default_rng(0), np.zeros(20_000, OBSERVATION)
    block["place"] = unit_vectors(*random.uniform([-66, 0], [66, 360], (len(block), 2)).T)
    reads = []
    monkeypatch.setattr(Bins, "block", lambda self, number: reads.append(number) or block)
    bins = Bins(None, "binning", dict.fromkeys(range(-1, 9), len(block)), "")
    tiles = tiles_on(Grid.over(0.25, 0, 20, 0, 12))

    def heights(most_bytes):
        reads.clear()
        return [len(near) for near in bins.by_tile(tiles, (0, 85), 800, most_bytes)], len(reads)

    everything, once = heights(1e9)
    assert once == 10 and min(everything) > 20_000
    assert heights(10 * block.nbytes) == (everything, once + 1)  # a third of what the globe needs
    assert heights(1) == (everything, 6 * once + 1)  # row by row
