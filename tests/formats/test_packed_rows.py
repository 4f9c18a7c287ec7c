"""Packing loses nothing, and work files prove that they are whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcalt.formats.packed_rows import pack_rows, unpack_rows, unpack_steps
from hpcalt.formats.work_file import ArrayFile, DamagedWorkError, write_arrays

ABSENT = {"f4": np.nan, "i4": 2**31 - 1, "i2": 32767, "u1": 30}


@settings(max_examples=150)
@given(
    dtype=st.sampled_from(list(ABSENT)),
    columns=st.integers(1, 400),
    gaps=st.sampled_from([0, 0.02, 0.5, 1]),
    step=st.sampled_from([1, 7, 9, 127, 129, 70000]),
    seed=st.integers(0, 99),
)
def test_rows_come_back_as_they_were(dtype, columns, gaps, step, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-step, step + 1, (3, columns)).cumsum(axis=1).astype(dtype)
    values[rng.random(values.shape) < gaps] = ABSENT[dtype]
    found = np.ones((4, columns), dtype)
    unpack_rows([*pack_rows(values), b""], found, ABSENT[dtype])
    np.testing.assert_array_equal(found[:3], values)
    np.testing.assert_array_equal(found[3], np.full(columns, ABSENT[dtype], dtype))
    if dtype == "i2":
        steps = np.empty(values.shape, np.float32)
        unpack_steps(pack_rows(values), 1.0, steps, np.nan)
        np.testing.assert_array_equal(steps, np.where(values == 32767, np.nan, values))


def test_noisy_millimetres_take_about_a_byte_and_come_back_as_metres():
    height_mm = np.random.default_rng(1).normal(0, 25, (2, 3000)).astype(np.int16)
    height_mm[:, 1000:2000] = 32767
    packed, found_m = pack_rows(height_mm), np.empty(height_mm.shape, np.float32)
    assert sum(map(len, packed)) < 1.05 * 4000
    unpack_steps(packed, 1e-3, found_m, np.nan)
    expected_m = np.where(height_mm == 32767, np.nan, height_mm * 1e-3).astype(np.float32)
    np.testing.assert_array_equal(found_m, expected_m)


def test_any_changed_byte_of_a_work_file_is_found(tmp_path):
    path = tmp_path / "a.work"
    write_arrays(path, {"cycle": 3}, {"a": np.arange(5), "b": np.ones((2, 3), "f4")})
    whole = path.read_bytes()
    assert ArrayFile.if_sound(path).about == {"cycle": 3}
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        assert ArrayFile.if_sound(path) is None


def test_a_part_is_checked_without_reading_the_rest(tmp_path):
    path, values = tmp_path / "a.work", np.arange(1.0, 90001).reshape(-1, 3)
    write_arrays(path, {}, {"values": values})
    path.write_bytes(path.read_bytes()[:-1000] + bytes(1000))
    part = slice(2001, 9000)
    np.testing.assert_array_equal(ArrayFile(path).read("values", part), values[part])
    with pytest.raises(DamagedWorkError):
        ArrayFile(path).read("values", slice(-1, None))
