"""Downloads as they are delivered: packages, archives, leftovers and several copies of a pass."""

import errno
import gzip
import io
import lzma
import os
import shutil
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from altering import JASON2, SENTINEL3, Copy, stacked

import hpcalt
from hpcalt import retrying
from hpcalt.formats.passes import packages
from hpcalt.ingest.finding.copies import Offer, best_in_time, best_of_pass
from hpcalt.ingest.input_file import Entry

NAME = "JA2_GPR_2PdP226_130_.nc"
CYCLE_S = 9.9156428 * 86400


@pytest.fixture(scope="module")
def short(real_data):
    """Five minutes of a real pass at sea. `take` gives a copy to alter."""
    return Copy.of(real_data / JASON2).take(slice(1000, 1300))


@pytest.fixture(scope="module")
def whole(short, tmp_path_factory):
    return short.write(tmp_path_factory.mktemp("short") / NAME)


@pytest.fixture(scope="module")
def clean(whole):
    return stacked(whole)


def assert_as(found, clean):
    np.testing.assert_array_equal(found.sla, clean.sla)
    assert found.summary["records"] == clean.summary["records"]
    assert len(found.summary["warnings"]) == len(clean.summary["warnings"])


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in members.items():
            about = tarfile.TarInfo(name)
            about.size = len(content)
            archive.addfile(about, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: zipped({f"a.SEN6/{NAME}": data, "a.SEN6/m.xml": "<m/>", "__MACOSX/a": b"\0"}),
        lambda data: gzip.compress(tarred({f"./c/{NAME}.gz": gzip.compress(data, 1)}), 1),
        lambda data: tarred({"order/a.zip": zipped({NAME: data})}),
        lambda data: lzma.compress(data, preset=0),
    ],
    ids=["zip", "tar of gzip", "tar of zip", "xz"],
)
def test_archives_are_read_as_they_are(whole, clean, tmp_path, pack):
    (tmp_path / "download").write_bytes(pack(whole.read_bytes()))
    assert_as(stacked(tmp_path, "input.strict=true"), clean)
    np.testing.assert_array_equal(hpcalt.read(tmp_path / "download").sla, hpcalt.read(whole).sla)


def test_a_tar_that_is_cut_between_its_files_is_noticed(whole, tmp_path):
    data = tarred({"a.nc": whole.read_bytes(), "b.nc": whole.read_bytes()})
    (tmp_path / "cut.tar").write_bytes(data[: data.index(b"b.nc\0")])
    with pytest.raises(hpcalt.InputError, match=r"cut\.tar: it is cut short"):
        stacked(tmp_path)


def test_leftovers_change_nothing(whole, clean, mgdr_pass, tmp_path):
    data = whole.read_bytes()
    leftovers = {
        NAME: data,
        "order.zip": zipped({NAME: data}),
        NAME + ".part": data[:5000],
        NAME + ".Z": b"\x1f\x9d\x90",
        NAME + ".dmrpp": b"<?xml?><Dataset/>",
        "index.html?C=N;O=D": b"<html><body>Index of cycle 114</body></html>",
        "index.html.1": b"<html></html>",
        "cycle_226": b"<!DOCTYPE HTML><title>Index of /cycle_226</title>",
        "W_US-NOAA_C_KNES.bin": b"\x01\r\r\nISZX01 KNES\r\r\nBUFR\0\0",
        "MGB018.HDR": mgdr_pass[: 33 * 228].replace(b"PASSFILE", b"CYCLEHDR"),
        "urls": b"https://example.org/a.nc\nhttps://example.org/b.nc\n",
        "slurm-12.out": b"done\n",
        "bias.csv": b"cycle,bias\n1,2\n",
        "tracks.kmz": zipped({"doc.kml": "<kml/>"}),
    }
    for name, content in leftovers.items():
        (tmp_path / name).write_bytes(content)
    found = stacked(tmp_path, "input.strict=true")
    assert_as(found, clean)
    assert len(found.summary["ignored_files"]) == len(leftovers) - 2
    (copy,) = found.summary["superseded_files"]
    assert copy["path"] == str(tmp_path / "order.zip" / NAME)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("pass.nc", b"<!DOCTYPE html>\n<html><title>Sign in</title>", "its download failed"),
        ("a.bufr", b"BUFR\0\0", "BUFR, which is not read"),
        ("a.xlsx", zipped({"xl/a.xml": ""}), "spreadsheet.*save it as CSV"),
        ("a.cdl", b"netcdf a {\n :x = 1,lat,lon\n a = 1,2,3,4,5\n", "ncgen"),
        ("a.txt", b"1 2 3 4\n5 6 7 8\n", "4 columns with no heading"),
        ("a.csv", b"time,lat,lon,sla\n2014-08-26T03:00:00,1,2,0.1\n", "set input.mission"),
    ],
)
def test_the_only_file_is_refused_with_its_cause(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(hpcalt.InputError, match=f"{name}: .*{words}"):
        stacked(tmp_path)


@pytest.mark.parametrize(("column", "words"), [("h", "is a table of time"), ("sla", "names no")])
def test_a_table_that_may_be_data_is_not_passed_over_in_silence(
    whole, clean, tmp_path, column, words
):
    (tmp_path / "more.csv").write_text(f"time,lat,lon,{column}\n2014-08-27T03:00:00,1,2,0.1\n")
    found = stacked([whole, tmp_path], "input.mission=jason2")
    assert found.summary["records"] == clean.summary["records"]
    assert any(f"more.csv: it {words}" in warning for warning in found.summary["warnings"])


def test_a_gzip_over_the_limit_is_not_held_in_memory(tmp_path, monkeypatch):
    for name, size in (("MAX_FILE_BYTES", 2**26), ("_KEPT_UNCOUNTED_BYTES", 2**20)):
        monkeypatch.setattr(packages, name, size)
    (tmp_path / "big.nc.gz").write_bytes(gzip.compress(b"CDF\1") + gzip.compress(bytes(2**23)) * 9)
    tracemalloc.start()
    with pytest.raises(hpcalt.InputError, match="over the limit"):
        packages.open_content(tmp_path / "big.nc.gz")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2**25
    (tmp_path / "fits.gz").write_bytes(gzip.compress(b"1234567" * 2**18))
    assert packages.open_content(tmp_path / "fits.gz").whole == b"1234567" * 2**18


def test_other_missions_do_not_count_once_one_is_chosen(short, whole, clean, real_data, tmp_path):
    broken = short.take(slice(None))
    broken.attributes["mission_name"] = "Jason-1"
    broken.about["time"]["units"] = "seconds"
    broken.write(tmp_path / "broken.nc")
    found = stacked([whole, tmp_path, real_data / SENTINEL3], "input.mission=jason2")
    assert_as(found, clean)
    reasons = {file["reason"] for file in found.summary["other_mission_files"]}
    assert reasons == {"it is of jason1", "it is of sentinel3a"}


@pytest.mark.parametrize("packed", [False, True])
def test_the_standard_file_of_a_real_sentinel3_package_is_read(real_data, tmp_path, packed):
    (package,) = (real_data / "downloads" / "sentinel3b").glob("*.SEN3")
    standard = package / "standard_measurement.nc"
    files = {f"{package.name}/{path.name}": path.read_bytes() for path in package.iterdir()}
    files[f"{package.name}/enhanced_measurement.nc"] = standard.read_bytes()
    for name, content in ({"a.zip": tarred(files)} if packed else files).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    found = stacked(tmp_path, "alongtrack.high_rate=true")
    assert_as(found, stacked(standard, "alongtrack.high_rate=true"))
    assert "samples a record" in found.summary["recipes"][0]["high_rate"]
    assert len(found.summary["superseded_files"]) == 2


def test_a_fuller_copy_beats_a_subset_whatever_their_names(short, whole, clean, tmp_path):
    subset = short.take(slice(None))
    for name in [name for name in subset.values if "flag" in name or name.startswith("swh")]:
        del subset.values[name]
    subset.values["alt"] = subset.values["alt"] + 500
    path = subset.write(tmp_path / NAME.replace(".nc", "subsetted.nc"))
    found = stacked([whole, tmp_path])
    assert_as(found, clean)
    assert found.summary["superseded_files"] == [
        {"path": str(path), "reason": f"{whole} is a fuller copy"}
    ]


def test_low_resolution_beats_high_resolution(real_data, tmp_path):
    import netCDF4

    low = min((real_data / "sentinel6-day").glob("*.nc"))
    (real_high,) = (real_data / "downloads" / "sentinel6-nrt").glob("*_HR_*")
    high = shutil.copyfile(low, tmp_path / ("Z" + low.name.replace("_LR_", "_HR_")))
    with netCDF4.Dataset(high, "a") as file, netCDF4.Dataset(real_high) as model:
        file.title = model.title.replace("Near Real Time", "Short Time Critical")
        file.product_name = file.product_name.replace("_LR_", "_HR_")
    found = hpcalt.read([high, low])
    assert found.file.values.tolist() == [str(low)]


def test_a_fuller_cut_leaves_the_rest_of_the_pass_to_the_subset():
    cut = Entry("a", fullness=9, mission="jason2", spans_s=((100.0, 200.0),))
    subset = Entry("b", fullness=1, mission="jason2", spans_s=((0.0, 900.0),))
    offers = [Offer(subset, 900, subset.span_s), Offer(cut, 100, cut.span_s)]
    assert best_of_pass(offers) == ([cut, subset], [])
    (first, second), superseded = best_in_time([subset, cut])
    time_s = np.array([99.0, 100, 200, 201])
    assert first.is_best_copy(time_s).all() and not superseded
    assert second.is_best_copy(time_s).tolist() == [True, False, False, True]


@pytest.fixture(scope="module")
def series(short, tmp_path_factory):
    """The pass in cycles 226, 236 and 266, as three files."""
    folder = tmp_path_factory.mktemp("series")
    for later in (0, 10, 40):
        file = short.take(slice(None))
        file.values["time"] = file.values["time"] + later * CYCLE_S
        file.write(folder / NAME.replace("226", str(226 + later)))
    return folder


def test_passes_joined_over_a_year_and_selected_from(short, series, tmp_path):
    joined = short.take(np.tile(np.arange(300), 3))
    joined.values["time"] += np.repeat([0, 10, 40], 300) * CYCLE_S
    path, apart = joined.write(tmp_path / NAME), stacked(series)
    assert_as(stacked(path), apart)
    np.testing.assert_array_equal(stacked(path, "input.start=2015").sla, apart.sla[2:])


def test_a_renamed_file_is_no_change_of_baseline(series, tmp_path):
    first, second, _ = sorted(series.iterdir())
    found = stacked([first, shutil.copyfile(second, tmp_path / "mine.nc")])
    assert [(b["first_cycle"], b["last_cycle"]) for b in found.summary["baselines"]] == [(226, 236)]
    assert not any("baseline" in warning for warning in found.summary["warnings"])


@pytest.mark.parametrize(
    ("selection", "cycles"),
    [
        ({"start": "2014-09", "end": 2014}, [236]),
        ({"cycles": "226-236", "passes": 130}, [226, 236]),
        ({"region": "170,-100,-60,60"}, [226, 236, 266]),
    ],
)
def test_files_are_selected(series, selection, cycles):
    found = hpcalt.read(series, {"input": selection})
    assert found.cycle.values.tolist() == np.repeat(cycles, 300).tolist()
    assert found.sizes["file"] == len(cycles)


@pytest.mark.parametrize("setting", ["region=-20,20,-60,60", "passes=129", "end=2014-08-25"])
def test_a_selection_of_nothing_says_what_there_is(series, setting):
    words = rf"input\.{setting.split('=')[0]}.*2014-08-26 to 2015-09-26, cycles 226 to 266"
    with pytest.raises(hpcalt.InputError, match=words):
        stacked(series, f"input.{setting}")


def test_a_drifting_orbit_is_sent_to_map(real_data, short, tmp_path):
    with pytest.raises(hpcalt.InputError, match=r"CryoSat-2 flies no repeat track.*`hpcalt map`"):
        stacked(real_data / "downloads" / "rads" / "c2_240122.asc")
    late = short.take(slice(None))
    late.values["time"] = late.values["time"] + 150 * CYCLE_S
    with pytest.raises(hpcalt.InputError, match=r"the files are of its .*`hpcalt map`"):
        stacked(late.write(tmp_path / NAME))


def test_read_takes_lists_and_globs_and_applies_corrections_on_request(series, whole):
    paths, one = sorted(series.iterdir()), hpcalt.read(whole)
    for named in (
        paths[::-1],
        series / "JA2*_130_.nc",
        series / "**" / "J?[0-9]*.nc",
    ):
        found = hpcalt.read(named)
        assert found.file.values.tolist() == list(map(str, paths))
        np.testing.assert_array_equal(found.sla, np.tile(one.sla, 3))
    config = {"corrections": {"off": "pole_tide"}}
    np.testing.assert_array_equal(hpcalt.read(whole, config).sla, one.sla)
    corrected = hpcalt.read(whole, config, corrected=True)
    np.testing.assert_allclose(corrected.sla, one.sla + one.pole_tide, atol=1e-9)
    assert "pole_tide" not in corrected and np.abs(one.pole_tide).max() > 0.001


@pytest.mark.parametrize(
    ("call", "number"),
    [("open", errno.ESTALE), ("scandir", errno.EIO), ("stat", errno.ESTALE), ("pread", errno.EIO)],
)
def test_a_fault_of_the_file_system_is_waited_out_or_stops_the_job(
    mgdr_pass, tmp_path, monkeypatch, call, number
):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "MGB018.001").write_bytes(mgdr_pass)
    real, faults, clean = getattr(os, call), [], hpcalt.read(tmp_path / "data")

    def failing(target, *more, **options):
        if faults and (call == "pread" or str(tmp_path / "data") in str(target)) and faults.pop():
            raise OSError(number, os.strerror(number))
        return real(target, *more, **options)

    monkeypatch.setattr(retrying, "PAUSES_S", (0, 0))
    monkeypatch.setattr(os, call, failing)
    for sound_calls in range(99):  # each call fails in turn
        faults[:] = [True] + [False] * sound_calls
        assert hpcalt.read(tmp_path / "data" / "MGB*").sla.equals(clean.sla)
        if faults:
            break
    assert 0 < sound_calls < 98
    faults[:] = [True] * 99
    with pytest.raises(hpcalt.StoppedError, match="the file may be sound"):
        hpcalt.read(tmp_path / "data" / "MGB*")
