import numpy as np
import pytest

from hpcalt.errors import HpcaltError, InputError
from hpcalt.formats.atomic import replacing
from hpcalt.formats.packing import pack_counts, pack_int16
from hpcalt.formats.work_file import ArrayFile, write_arrays


def test_values_round_to_the_nearest_step():
    packed = pack_int16(np.array([0.0014, -0.0016, np.nan, 32.765, -32.765]), 1e-3, "x")
    assert packed.tolist() == [1, -2, 32767, 32765, -32765]


@pytest.mark.parametrize("value", [32.766, 32.767, -32.77, 70.0, np.inf])
def test_a_value_never_wraps_or_becomes_a_marker(value):
    with pytest.raises(InputError, match="sea_level reaches"):
        pack_int16(np.array([0.0, value]), 1e-3, "sea_level")


def test_a_count_never_wraps():
    assert pack_counts(np.array([127]), "i1", "bin_count") == 127
    with pytest.raises(InputError, match="bin_count reaches 128"):
        pack_counts(np.array([128]), "i1", "bin_count")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a") as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a", "old")]


def test_a_cut_work_file_is_never_used(tmp_path):
    path, values = tmp_path / "a.work", np.arange(12.0).reshape(4, 3)
    write_arrays(path, {"cycle": 3}, {"empty": np.empty((0, 2)), "values": values})
    np.testing.assert_array_equal(ArrayFile(path).read("values", slice(1, 3)), values[1:3])
    whole = path.read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        assert ArrayFile.if_sound(path) is None
    with pytest.raises(HpcaltError, match="damaged"):
        ArrayFile(path)
