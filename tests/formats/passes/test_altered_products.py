"""Real files that were cut, flattened, joined or saved again give the right heights, or say why not."""

import netCDF4
import numpy as np
import pytest
from altering import JASON1, JASON2, NASA_SSH, SENTINEL3, Copy, read_edited, stacked, stored

import hpcalt
from hpcalt.records import REASON

SUMMED = """time latitude longitude altitude range_ocean ssha model_dry_tropo_cor_zero_altitude
rad_wet_tropo_cor iono_cor_alt_filtered sea_state_bias ocean_tide_sol2 ocean_tide_non_eq
internal_tide solid_earth_tide pole_tide dac mean_sea_surface_sol1"""


@pytest.fixture(scope="module")
def sentinel6(real_data):
    """One pass with its groups' paths as names, and the heights that it gives."""
    path = sorted((real_data / "sentinel6-day").iterdir())[1]
    with netCDF4.Dataset(path) as source:
        source.set_auto_maskandscale(False)
        file = Copy(attributes=dict(vars(source)))
        for group in ("data_01", "data_01/ku"):
            for name, variable in source[group].variables.items():
                if "_nr" not in name and "mle3" not in name and "rad_t" not in name:
                    file.put(f"{group}/{name}", variable[:], **vars(variable))
    return file, read_edited(path)


def renamed(file, new_name):
    """`new_name` gives nothing for a variable to drop."""
    copy = Copy(attributes=dict(file.attributes))
    for name, values in file.values.items():
        if new := new_name(name):
            copy.put(new, values.copy(), **file.about[name])
    return copy


def only(file, names):
    return renamed(file, lambda name: name.rpartition("/")[2] in names.split() and name)


@pytest.fixture(scope="module")
def whole_jason1(real_data):
    return renamed(Copy.of(real_data / JASON1), lambda name: "20hz" not in name and name)


@pytest.fixture
def jason1(whole_jason1):
    return renamed(whole_jason1, str)


@pytest.mark.parametrize(
    "flatten",
    [
        lambda name: name.rpartition("/")[2],
        lambda name: name.replace("/", "_"),
        lambda name: "__" + name.replace("/", "__"),
        lambda name: name.replace("/", "."),
        lambda name: name.removeprefix("data_01/"),
    ],
)
def test_flattened_groups(sentinel6, tmp_path, flatten):
    file, whole = sentinel6
    found = read_edited(renamed(file, flatten).write(tmp_path / "a.nc4"))
    np.testing.assert_array_equal(found.edited_m, whole.edited_m)
    assert (found.records.header.format, found.warnings) == ("sentinel6", ())


def test_a_file_cut_to_its_anomaly(sentinel6, tmp_path):
    file, whole = sentinel6
    path = only(file, "time latitude longitude ssha").write(tmp_path / "a.nc4")
    found, ssha_m = read_edited(path), file.real("data_01/ku/ssha")
    np.testing.assert_allclose(found.edited_m, np.where(np.abs(ssha_m) <= 3, ssha_m, np.nan))
    assert found.records.header.title == whole.records.header.title
    assert found.records.header.fullness < whole.records.header.fullness
    assert "'ku/range_ocean'" in found.warnings[0] and "land ('surface_class" in found.warnings[1]
    with pytest.raises(hpcalt.InputError, match="does not hold the ocean_tide"):
        read_edited(path, "corrections.off=ocean_tide")
    bare = renamed(only(file, "time latitude longitude ssha"), lambda name: name.split("/")[-1])
    bare.attributes.clear()
    assert "no flags" in read_edited(bare.write(tmp_path / "b.nc")).warnings[0]


def test_a_subset_without_flags_names_each_edit_and_yields_to_the_whole(sentinel6, tmp_path):
    file, _ = sentinel6
    (warning,) = stacked(only(file, SUMMED).write(tmp_path / "z.nc4")).summary["warnings"]
    edits = "land ice radiometer_land rain range_quality range_rms range_count wave_height "
    for edit in (edits + "backscatter wind_speed attitude_squared").split():
        assert f" {edit} ('" in warning
    alone = stacked(file.write(tmp_path / "a.nc"))
    np.testing.assert_array_equal(stacked(tmp_path).sla, alone.sla)


def test_a_stand_in_is_used_only_if_the_producer_used_it(sentinel6, tmp_path):
    file, whole = sentinel6
    cut = renamed(file, lambda name: name != "data_01/dac" and name)
    found = read_edited(cut.write(tmp_path / "a.nc"))
    assert np.nanmax(np.abs(found.edited_m - whole.edited_m)) < 0.0005
    assert "has no 'dac'" in found.warnings[0]


@pytest.mark.parametrize(
    ("gone", "words"),
    [
        (
            "ssha ocean_tide_sol2",
            r"no 'ocean_tide_sol2' for its ocean_tide \(it has 'ocean_tide_sol1'\)",
        ),
        ("ssha range_ocean", "Sentinel-6.* no 'ku/range_ocean' for its range"),
        ("latitude", "no variable 'latitude'"),
        ("time", "no variable 'time'"),
    ],
)
def test_a_refusal_names_what_is_missing(sentinel6, tmp_path, gone, words):
    cut = renamed(sentinel6[0], lambda name: name.rpartition("/")[2] not in gone.split() and name)
    with pytest.raises(hpcalt.InputError, match=words):
        read_edited(cut.write(tmp_path / "a.nc"))


@pytest.mark.parametrize("gone", [None, "range_ku"])
def test_a_term_is_replaced_by_its_bare_name(jason1, tmp_path, gone):
    jason1.values.pop(gone, None)
    path = jason1.write(tmp_path / "a.nc")
    change_m = read_edited(path, "corrections.replace.ocean_tide=ocean_tide_sol2").edited_m
    change_m = change_m - read_edited(path).edited_m
    expected_m = jason1.real("ocean_tide_sol1") - jason1.real("ocean_tide_sol2")
    assert np.isfinite(change_m).sum() > 1800 and np.nanmax(np.abs(change_m - expected_m)) < 1e-9
    with pytest.raises(hpcalt.InputError, match=r"no 'fes' .*it has .*'ocean_tide_sol2'"):
        read_edited(path, "corrections.replace.ocean_tide=fes")


@pytest.mark.parametrize(
    "setting", ["off=[]", "off=pole_tide", "replace.wet_troposphere=model_wet_tropo_corr"]
)
def test_the_producers_recipe_is_checked_whatever_is_changed(jason1, tmp_path, setting):
    assert not read_edited(jason1.write(tmp_path / "a.nc"), f"corrections.{setting}").warnings
    jason1.values["alt"][500:700] += 100
    (warning,) = read_edited(jason1.write(tmp_path / "b.nc"), f"corrections.{setting}").warnings
    assert "miss its 'ssha' by over 2 mm" in warning and "typically by 10 mm" in warning


def test_another_versions_recipe_is_taken_from_the_anomalys_comment(jason1, tmp_path):
    ssha_m = jason1.real("ssha") + jason1.real("ocean_tide_sol1") - jason1.real("ocean_tide_sol2")
    comment = jason1.about["ssha"]["comment"].replace("ocean_tide_sol1", "ocean_tide_sol2")
    found = read_edited(jason1.put("ssha", ssha_m, comment=comment).write(tmp_path / "a.nc"))
    assert (found.recipe["ocean_tide"], found.warnings) == ("ocean_tide_sol2", ())
    assert np.nanmax(np.abs(found.edited_m - ssha_m)) < 0.0011


def test_a_cryosat_ocean_product(real_data, tmp_path):
    """Sentinel-3's measurements under the names by which RADS reads that product."""
    with netCDF4.Dataset(real_data / SENTINEL3) as source:
        time_units = source["time_01"].units
    names = {name: name for name in ("time_01", "lat_01", "lon_01", "alt_01", "range_ocean_01_ku")}
    names |= {name: name for name in ("solid_earth_tide_01", "pole_tide_01", "ocean_tide_sol2_01")}
    names |= {name: name for name in ("sea_state_bias_01_ku", "mean_sea_surf_sol1_01")}
    names |= {"mod_dry_tropo_cor_01": "mod_dry_tropo_cor_zero_altitude_01"}
    names |= {
        "gpd_wet_tropo_cor_01": "rad_wet_tropo_cor_01_ku",
        "hf_fluct_cor_01": "inv_bar_cor_01",
    }
    names |= {"iono_cor_gim_01": "iono_cor_gim_01_ku"}
    values = dict(zip(names, stored(real_data / SENTINEL3, *names.values()), strict=True))
    expected_m = values["alt_01"] - sum(list(values.values())[4:])
    file = Copy(values, {name: {} for name in values}, {"mission": "Cryosat"})
    file.about["time_01"]["units"] = time_units
    found = hpcalt.read(
        file.put("inv_bar_cor_01", values["hf_fluct_cor_01"]).write(tmp_path / "a.nc")
    )
    assert (found.attrs["format"], found.attrs["mission"]) == ("cryosat_ocean", "cryosat2")
    np.testing.assert_allclose(found.sla, expected_m, atol=1e-8)


def test_altitude_and_range_in_single_precision(jason1, tmp_path):
    """Their step at 1,340 km is 125 mm."""
    for name in ("alt", "range_ku"):
        jason1.put(name, jason1.real(name).astype("f4"), units="m")
    found = read_edited(jason1.write(tmp_path / "a.nc"))
    assert np.nanmax(np.abs(found.edited_m - jason1.real("ssha"))) < 1e-9
    assert "'alt', 'range_ku' with too coarse a precision, of 125 mm" in found.warnings[0]
    del jason1.values["ssha"]
    said = read_edited(jason1.write(tmp_path / "b.nc")).warnings
    assert ["'alt'" in said[0], "'range_ku'" in said[1]] == [True, True]


def test_times_in_single_precision_are_refused(real_data, tmp_path):
    file = Copy.of(real_data / JASON2)
    file.values["time"] = file.values["time"].astype("f4")
    with pytest.raises(hpcalt.InputError, match=r"time 'time' .* precision, of 32 s"):
        stacked(file.write(tmp_path / "a.nc"))


@pytest.mark.parametrize("where", [0, 1500, -1])
@pytest.mark.parametrize("bad", [-(2**63), 0, 2**62])
def test_one_bad_time_costs_one_record(jason1, real_data, tmp_path, bad, where):
    time_us = np.rint(jason1.real("time") * 1e6).astype("i8")
    time_us[where] = bad
    jason1.put("time", time_us, units="microseconds since 2000-01-01")
    expected = read_edited(real_data / JASON1).reasons
    expected[where] = REASON["no_time_or_position"]
    np.testing.assert_array_equal(read_edited(jason1.write(tmp_path / "a.nc")).reasons, expected)


def test_passes_joined_over_years(regional, tmp_path):
    paths = [next(regional.glob(f"JA3*P{cycle:03d}_126_*")) for cycle in (30, 40, 140)]
    parts = [Copy.of(path) for path in paths]
    joined = renamed(parts[0], lambda name: "20hz" not in name and name)
    for name in joined.values:
        joined.values[name] = np.concatenate([part.values[name] for part in parts])
    found, apart = stacked(joined.write(tmp_path / "pass126.nc")), stacked(paths)
    assert found.summary["cycles"] == {"first": 30, "last": 140, "count": 3}
    np.testing.assert_array_equal(found.sla, apart.sla)


def test_flag_codes_follow_the_files_meanings(jason1, real_data, tmp_path):
    jason1.values["surface_type"] = (3 - jason1.values["surface_type"] + 10).astype("i1")
    jason1.about["surface_type"]["flag_values"] = np.array([13, 12, 11, 10], "i1")
    found = read_edited(jason1.write(tmp_path / "a.nc"))
    np.testing.assert_array_equal(found.reasons, read_edited(real_data / JASON1).reasons)


def test_the_loss_of_most_sea_records_is_reported(jason1, tmp_path):
    jason1.values["sig0_ku"][:1800] = 100
    said = stacked(jason1.write(tmp_path / "a.nc")).summary["warnings"]
    assert len(said) == 2 and all("editing.ranges.backscatter" in warning for warning in said)


@pytest.fixture(scope="module")
def track(real_data):
    """Times, positions and anomalies of 100 minutes of Jason-3."""
    *columns, flag = stored(
        real_data / NASA_SSH, "time", "latitude", "longitude", "ssh", "nasa_flag"
    )
    return np.array(columns)[:, :6000][:, flag[:6000] == 0]


def level3(path, kind, columns):
    title = f"{kind} Jason-3 Global Ocean Along track SSALTO/DUACS Sea Surface Height L3 product"
    file = Copy(attributes={"title": title, "platform": "Jason-3"})
    file.put("time", columns[0], units="seconds since 1990-01-01")
    file.put("latitude", columns[1]).put("longitude", columns[2])
    return file.put("sla_unfiltered", columns[3], units="m").write(path)


def test_five_records_a_second_are_all_used(track, tmp_path):
    """Independent noise of 5 cm on a level sea falls by about the root of five."""
    at = np.flatnonzero((np.diff(track[0]) < 1.5) & (np.abs(np.diff(track[2])) < 9))
    fine = (track[:, at, None] + np.diff(track)[:, at, None] * np.arange(5) / 5).reshape(4, -1)
    fine[3] = np.random.default_rng(0).normal(0.1, 0.05, fine.shape[1])
    path = level3(tmp_path / "fast.nc", "NRT", np.hstack([fine, fine[:, :50]]))
    found, slow = stacked(path), stacked(level3(tmp_path / "slow.nc", "DT", track))
    assert found.rejected == {"duplicate": 50}
    assert np.isfinite(found.sla).sum() > 0.98 * np.isfinite(slow.sla).sum()
    assert np.nanmean(found.sla) == pytest.approx(0.1, abs=0.002)
    assert np.nanstd(found.sla) == pytest.approx(0.05 / np.sqrt(5), rel=0.08)
    np.testing.assert_array_equal(read_edited(path).edited_m[: fine.shape[1]], fine[3])


def test_delayed_time_beats_near_real_time(track, tmp_path):
    final = stacked(level3(tmp_path / "a.nc", "DT", track))
    level3(tmp_path / "z.nc", "NRT", track + np.array([[0], [0], [0], [0.03]]))
    np.testing.assert_array_equal(stacked(tmp_path).sla, final.sla)


def table(track, names, **about):
    file = Copy(attributes={"platform": "Jason-3 Interleaved"})
    file.put(names[0], track[0] / 86400, units="days since 1990-01-01")
    return file.put(names[1], track[1]).put(names[2], track[2]).put(names[3], track[3], **about)


def test_a_plain_table_by_its_usual_names(track, tmp_path):
    file = table(track, ("Time", "LAT", "lon", "SLA"), units="cm")
    file.values["SLA"] = np.r_[-999, 100 * track[3, 1:]]
    found = read_edited(file.write(tmp_path / "a.nc", "NETCDF3_CLASSIC"))
    np.testing.assert_allclose(found.edited_m, np.r_[np.nan, track[3, 1:]])
    assert (found.mission, found.cycle[0], found.warnings) == ("jason3", 217, ())
    flagged = file.put("qc_flag", np.zeros(track.shape[1], "i1")).write(tmp_path / "b.nc")
    assert "not edited by its 'qc_flag'" in read_edited(flagged).warnings[0]


def test_a_plain_table_by_the_users_names(track, tmp_path):
    path = table(track * [[1], [1], [1], [1000]], ("t", "lat", "lon", "h")).write(tmp_path / "a.nc")
    with pytest.raises(hpcalt.InputError, match=r"no time or anomaly .*'h'.* input\.columns"):
        read_edited(path)
    named = ("input.columns.time=t", "input.columns.anomaly=h")
    with pytest.raises(hpcalt.InputError, match=r"'h' states no unit.*input\.length_units"):
        read_edited(path, *named)
    np.testing.assert_allclose(
        read_edited(path, *named, "input.length_units=mm").edited_m, track[3]
    )


def test_a_map_is_not_taken_for_a_track(real_data):
    with pytest.raises(hpcalt.InputError, match="no list of times, positions and anomalies"):
        read_edited(real_data / "mediterranean-2014" / "alborex_mean_sla.nc")
