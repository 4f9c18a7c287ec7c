"""Cut and corrupted files give a result or a clear error: never a crash, a hang or a warning."""

import gzip
import re
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from altering import JASON2, Copy, mgdr_records, stacked
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcalt
from hpcalt.simulate import Scenario, simulate_mission

pytestmark = pytest.mark.timeout(240)
HEADER = 33 * 228


def damage(size, weak=()):
    """A place to cut, or bytes to write over. `weak` are offsets that deserve extra attention."""
    place = st.integers(0, size - 1) | st.sampled_from([0, *weak])
    junk = st.binary(min_size=1, max_size=8) | st.sampled_from(
        [b"\xff" * 500, bytes(500), b"\xff\x7f" * 4]
    )
    return st.tuples(st.none() | st.none() | place, st.lists(st.tuples(place, junk), max_size=6))


def damaged(data, cut, patches):
    data = bytearray(data)
    for at, junk in patches:
        data[at : at + len(junk)] = junk[: len(data) - at]
    return bytes(data[:cut])


@contextmanager
def result_or_clear_error(folder):
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            yield
    except hpcalt.InputError as error:
        assert str(folder) in str(error) or "nothing usable" in str(error)


@settings(max_examples=250)
@given(st.data())
def test_mgdr(mgdr_pass, tmp_path, data):
    whole_records = range(HEADER, len(mgdr_pass), 228 * 40)
    weak = [at + offset for at in whole_records for offset in (0, 2, 16, 20, 24, 78, 198)]
    cut, patches = data.draw(damage(len(mgdr_pass), weak))
    content = damaged(mgdr_pass, cut, patches)
    path = tmp_path / "MGB018.001"
    path.write_bytes(gzip.compress(content, 1) if data.draw(st.booleans()) else content)
    with result_or_clear_error(tmp_path):
        found = hpcalt.read(path)
        assert cut is None or patches  # a cut alone is always noticed
        assert found.sizes["record"] == (len(content) - HEADER) // 228
        assert np.isfinite(found.sla[found.flags == 0]).all()
    if data.draw(st.integers(0, 3)) == 0:
        with result_or_clear_error(tmp_path):
            assert np.nanmax(np.abs(stacked(path).sla)) < 4


def test_mgdr_fills_and_flags(mgdr_pass, tmp_path):
    data = bytearray(mgdr_pass)
    records = mgdr_records(data)
    records["H_Alt"][0], records["Wet_H_Rad"][1] = 2147483647, 32767
    records["Geo_Bad_1"][2:5] = 2, 8, 1  # land, ice, shallow
    records["Iono_Cor"][5:7], records["Alt_Bad_1"][5] = 0, 64  # no value, and a true zero
    (tmp_path / "pass").write_bytes(data)
    found = hpcalt.read(tmp_path / "pass")
    names = np.array(found.flags.flag_meanings.split())[found.flags.values[:7]].tolist()
    assert names == [
        "no_height",
        "missing_correction",
        "land",
        "ice",
        "valid",
        "missing_correction",
        "valid",
    ]


def test_mgdr_offers_the_centre_of_gravity_and_the_bent_ionosphere(mgdr_pass, tmp_path):
    data = bytearray(mgdr_pass)
    mgdr_records(data)["CG_Range_Corr"] = -7
    np.ndarray(len(data) // 228 - 33, "<i2", data, HEADER + 134, 228)[:] = -123  # Iono_Ben
    (tmp_path / "pass").write_bytes(data)
    found = hpcalt.read(tmp_path / "pass")
    np.testing.assert_allclose(found.range_alternative, -0.007)
    np.testing.assert_allclose(found.ionosphere_second_alternative, -0.123)
    config = {"corrections": {"replace": {"range": {"variable": "H_Alt + CG_Range_Corr"}}}}
    usual, other = (hpcalt.read(tmp_path / "pass", c, corrected=True) for c in (None, config))
    np.testing.assert_allclose(other.sla - usual.sla, 0.007, atol=1e-8)
    np.testing.assert_allclose(other.range_alternative, 0.007)


def test_mgdr_records_win_over_the_header_unless_the_end_is_missing(mgdr_pass, tmp_path):
    path = tmp_path / "MGB018.001"
    path.write_bytes(mgdr_pass)
    clean = stacked(path)
    for count in (b"0007", b"3333"):
        header = re.sub(rb"(Pass_Data_Count = ).{4}", rb"\g<1>" + count, mgdr_pass[:HEADER])
        header = re.sub(rb"((Cycle|Pass)_Number = ).{3}", rb"\g<1>222", header)
        assert count in header and header.count(b"= 222") == 2
        path.write_bytes(header + mgdr_pass[HEADER:])
        found = stacked(path)
        assert (found.summary["cycles"]["first"], found.passes) == (18, clean.passes)
        np.testing.assert_array_equal(found.sla, clean.sla)
    path.write_bytes(mgdr_pass[:-228])
    with pytest.raises(hpcalt.InputError, match="cut short"):
        stacked(path)


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("database")
    simulate_mission(folder, Scenario(format="pathfinder", cycles=3, region=(225, 229, -44, -40)))
    return {path.name: path.read_bytes() for path in (folder / "data").iterdir()}


@settings(max_examples=120)
@given(st.data())
def test_pathfinder(database, tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("damaged")
    victim = data.draw(st.sampled_from(["ssh.dat"] * 3 + sorted(database)))
    absent = data.draw(
        st.sets(st.sampled_from(sorted(set(database) - {"ssh.dat", "directry.dat"})), max_size=2)
    )
    for name in set(database) - absent - {"directry.dat"} | {victim}:
        content = database[name]
        if name == victim:
            content = damaged(content, *data.draw(damage(len(content), (2, 10, 12))))
        (folder / name).write_bytes(content)
    with result_or_clear_error(folder):
        found = hpcalt.read(folder / "ssh.dat")
        assert found.sizes["record"] <= len(database["ssh.dat"]) // 2
        assert (np.abs(found.latitude) <= 90).all() and np.isfinite(found.sla).all()


@pytest.fixture(scope="module")
def classic(real_data, tmp_path_factory):
    path = tmp_path_factory.mktemp("classic") / "pass.nc"
    return (
        Copy.of(real_data / JASON2)
        .take(slice(1000, 1100))
        .write(path, "NETCDF3_CLASSIC")
        .read_bytes()
    )


@settings(max_examples=60)
@given(st.data())
def test_a_cut_classic_netcdf_is_always_noticed(classic, tmp_path, data):
    (tmp_path / "cut.nc").write_bytes(classic[: -data.draw(st.integers(1, len(classic)))])
    with pytest.raises(hpcalt.InputError, match=r"cut\.nc"):
        hpcalt.read(tmp_path / "cut.nc")
