"""Products of which no real file is at hand: real measurements, rewritten to the published layout."""

import numpy as np
import pytest
from altering import JASON2, NASA_SSH, Copy, stacked

import hpcalt
from hpcalt.records import REASON

COMMON = {"rad_wet_tropo_corr": "rad_wet_tropo_cor", "solid_earth_tide": "solid_earth_tide"}


@pytest.fixture(scope="module")
def real(real_data):
    """The Jason-2 records that have the producer's anomaly."""
    file = Copy.of(real_data / JASON2)
    return file.take(np.isfinite(file.real("ssha")))


def renamed(real, names, **attributes):
    file = Copy(attributes=attributes)
    for old, new in names.items():
        file.put(new, real.values[old], **real.about[old])
    return file


def in_topex_cycle(real, cycle):
    """Times at which T/P flew this pass. Jason-2's cycle 226 is 808 of the merged count."""
    return real.real("time") - (808 - cycle) * 9.9156428 * 86400


def as_standard_f(real, names, **attributes):
    """On WGS84, with the tide and the barometer split as standard F splits them."""
    names = names | {
        "time": "time",
        "lat": "latitude",
        "lon": "longitude",
        "pole_tide": "pole_tide",
    }
    names |= {"model_dry_tropo_corr": "model_dry_tropo_cor_zero_altitude"} | COMMON
    file = renamed(real, names, **attributes)
    shift_m = 0.7 + 0.013682 * np.sin(np.radians(real.real("lat"))) ** 2
    file.put("altitude", real.real("alt") - shift_m)
    file.put("mean_sea_surface_cnescls", real.real("mean_sea_surface") - shift_m)
    file.put("ocean_tide_fes", real.real("ocean_tide_sol1") - 0.03)
    file.put("ocean_tide_non_eq", np.full(len(shift_m), 0.01))
    file.put("internal_tide_hret", np.full(len(shift_m), 0.02))
    return file.put("dac", real.real("inv_bar_corr") + real.real("hf_fluctuations_corr"))


def topex_gdr_f(real, poseidon=False):
    end = "_mgdr" * poseidon
    names = {name: name + end for name in ("range_ku", "sea_state_bias_ku", "swh_ku", "ssha")}
    names["iono_corr_alt_ku"] = "iono_cor_doris" if poseidon else "iono_cor_alt_ku"
    file = as_standard_f(real, names, altimeter_sensor_name="POSEIDON" if poseidon else "TOPEX")
    file.values["time"] = in_topex_cycle(real, 243 if poseidon else 244)
    for name in ("load_tide_fes", "surface_classification_flag", "ice_flag", "rain_flag"):
        file.put(name, np.zeros(len(file.values["time"]), "i1"))
    file.put("alt_state_flag_oper", np.ones(len(file.values["time"]), "i1"))
    return file.put("altitude_cnes", file.values["altitude"] + 0.025)


def assert_anomaly(found, real, offset_m=0.0):
    np.testing.assert_allclose(found.sla, real.real("ssha") + offset_m, atol=0.00051)
    np.testing.assert_allclose(found.mean_sea_surface, real.real("mean_sea_surface"), atol=1e-5)


@pytest.mark.parametrize(("poseidon", "cycle", "altimeter"), [(False, 244, 2), (True, 243, 3)])
def test_topex_gdr_f(real, tmp_path, poseidon, cycle, altimeter):
    path = topex_gdr_f(real, poseidon).write(tmp_path / "TP_GPN_2PfP244_130_.nc")
    found = hpcalt.read(path)
    assert_anomaly(found, real)
    assert (found.attrs["mission"], found.attrs["baseline"]) == ("topex", "f")
    assert (found.cycle == cycle).all() and (found.altimeter == altimeter).all()
    np.testing.assert_allclose(found.orbit_alternative, 0.025, atol=1e-6)
    nasa, cnes = stacked(path), stacked(path, "corrections.orbit=cnes")
    assert nasa.summary["warnings"] == []
    assert np.nanmax(np.abs(cnes.sla - nasa.sla - 0.025)) < 1e-6
    unfiltered = stacked(path, "corrections.ionosphere_filter=none")
    assert (np.nanmax(np.abs(unfiltered.sla - nasa.sla)) == 0) == poseidon


def test_a_recipe_that_misses_the_producers_anomaly_is_reported(real, tmp_path):
    file = topex_gdr_f(real)
    file.put("range_ku", real.real("range_ku") - 0.012)
    file.put("cg_to_altimeter_timevarying_offset", np.full(len(real.values["time"]), 0.012))
    (warning,) = stacked(file.write(tmp_path / "a.nc")).summary["warnings"]
    assert "miss its 'ssha' by over 2 mm" in warning
    file.about["ssha"]["comment"] = "altitude - range_ku - cg_to_altimeter_timevarying_offset - ..."
    assert stacked(file.write(tmp_path / "b.nc")).summary["warnings"] == []
    assert_anomaly(hpcalt.read(tmp_path / "b.nc"), real)


def test_jason_gdr_f(real, tmp_path):
    names = {"range_ku": "ku/range_ocean", "iono_corr_alt_ku": "ku/iono_cor_alt_filtered"}
    file = as_standard_f(
        real, names | {"sea_state_bias_ku": "ku/sea_state_bias"}, mission_name="Jason-2"
    )
    file.values, file.about = (
        {f"data_01/{k}": v for k, v in d.items()} for d in (file.values, file.about)
    )
    found = hpcalt.read(file.write(tmp_path / "f.nc"))
    assert found.attrs["format"] == "jason_gdr_f"
    assert_anomaly(found, real)


def test_saral_gdr_f(real, tmp_path):
    names = {name: name for name in real.values if not name.endswith("_ku")}
    names |= {
        "range_ku": "range",
        "iono_corr_alt_ku": "iono_corr_gim",
        "sea_state_bias_ku": "sea_state_bias",
    }
    names |= {"mean_sea_surface": "mean_sea_surface_sol1", "ocean_tide_sol1": "ocean_tide_sol2"}
    file = renamed(real, names, mission_name="SARAL")
    found = hpcalt.read(
        file.put("internal_tide", np.full(len(real.values["time"]), 0.02)).write(tmp_path / "f.nc")
    )
    assert found.attrs["format"] == "saral_gdr_f"
    assert_anomaly(found, real, -0.02)


def rads(
    real, mission, orbit="alt_gdre", dry="ecmwf", wet="rad", iono="alt_smooth", ssb="cls", band="ku"
):
    names = {
        "lat": "lat",
        "lon": "lon",
        "alt": orbit,
        "range_ku": f"range_{band}",
        "pole_tide": "tide_pole",
    }
    names |= {"model_dry_tropo_corr": f"dry_tropo_{dry}", "rad_wet_tropo_corr": f"wet_tropo_{wet}"}
    names |= {"iono_corr_alt_ku": f"iono_{iono}", "sea_state_bias_ku": f"ssb_{ssb}"}
    file = renamed(
        real,
        names | {"solid_earth_tide": "tide_solid", "mean_sea_surface": "mss_dtu15"},
        mission_name=mission,
    )
    count = len(real.values["time"])
    file.put("time", real.real("time") + 473_299_200, units="seconds since 1985-01-01 00:00:00 UTC")
    file.put("tide_ocean_fes14", real.real("ocean_tide_sol1") - 0.04).put(
        "tide_load_fes14", np.full(count, 0.04)
    )
    file.put("inv_bar_mog2d", real.real("inv_bar_corr") + real.real("hf_fluctuations_corr"))
    file.put("ref_frame_offset", np.int16(108), scale_factor=1e-4, units="m")
    for decoy in {"dry_tropo_ecmwf", "ssb_cls", "iono_gim", "wet_tropo_ecmwf"} - set(file.values):
        file.put(decoy, np.full(count, -0.5))
    return file.put("flags", np.zeros(count, "i2"))


@pytest.mark.parametrize(
    ("name", "mission", "flavours"),
    [
        ("TOPEX", "topex", {"orbit": "alt_gdrf", "dry": "era", "ssb": "tx"}),
        ("POSEIDON", "topex", {"orbit": "alt_gdrf", "dry": "era", "ssb": "bm3", "iono": "gim"}),
        ("JASON-1", "jason1", {}),
        ("JASON-2", "jason2", {"orbit": "alt_gdrd"}),
        ("JASON-3", "jason3", {"orbit": "alt_poeg"}),
        ("SNTNL-6A", "sentinel6a", {"orbit": "alt_gdrf"}),
        ("ERS-1", "ers1", {"orbit": "alt_reaper", "ssb": "bm3", "iono": "nic09"}),
        ("ERS-2", "ers2", {"orbit": "alt_gfz", "ssb": "bm3", "iono": "gim"}),
        ("ENVISAT1", "envisat", {"orbit": "alt_gdrd"}),
        ("SARAL", "saral", {"orbit": "alt_gdrf", "ssb": "tran2019", "iono": "gim", "band": "ka"}),
        (
            "GEOSAT",
            "geosat",
            {"orbit": "alt_gdrcp", "dry": "era", "wet": "era", "ssb": "hyb", "iono": "nic09"},
        ),
        ("GFO-1", "gfo", {"orbit": "alt_pgs7777", "dry": "era", "ssb": "hyb", "iono": "gim"}),
    ],
)
def test_rads_takes_each_missions_flavours(real, tmp_path, name, mission, flavours):
    file = rads(real, name, **flavours)
    file.values["flags"][:4] = [1 << 4, 1 << 2, 1 << 8, 1 << 1]
    found = hpcalt.read(file.write(tmp_path / "pass.nc", "NETCDF3_CLASSIC"))
    assert (found.attrs["format"], found.attrs["mission"]) == ("rads", mission)
    assert_anomaly(found, real, -0.0108)
    reasons = ["land", "valid" if name == "GEOSAT" else "ice", "producer_flag"]
    assert found.flags.values[:3].tolist() == [REASON[k] for k in reasons]
    assert found.flags[3] != REASON["producer_flag"]
    assert (found.altimeter == (3 if name == "POSEIDON" else 1)).all()


@pytest.mark.parametrize(
    ("name", "flavours", "harmless"),
    [
        ("ENVISAT1", {"orbit": "alt_gdrd"}, [0, 1, 7, 12, 13, 14]),
        ("GFO-1", {"orbit": "alt_pgs7777", "dry": "era", "ssb": "hyb"}, [0, 1, 7]),
        ("SNTNL-3B", {}, [0, 1, 6]),
        ("CRYOSAT2", {"wet": "ecmwf"}, [0, 1, 3, *range(6, 16)]),
        (
            "GEOSAT",
            {"orbit": "alt_gdrcp", "dry": "era", "wet": "era", "ssb": "hyb", "iono": "nic09"},
            [0, 1, 2, 11, 12, 13],
        ),
    ],
)
def test_rads_masks_are_each_missions_own(real, tmp_path, name, flavours, harmless):
    """The bits that rads.xml lets pass, less those of land and ice. Record n has bit n set."""
    file = rads(real.take(np.full(16, 900)), name, **flavours)
    file.values["time"] += np.arange(16)
    file.values["flags"][:] = (1 << np.arange(16)).astype("i2")
    found = hpcalt.read(file.write(tmp_path / "pass.nc"))
    assert np.flatnonzero(found.flags == 0).tolist() == harmless


def test_rads_topex_and_poseidon_files_share_a_pass(real, tmp_path):
    halves = real.take(slice(800)), real.take(slice(800, None))
    for half, (name, more) in zip(
        halves, (("TOPEX", {"ssb": "tx"}), ("POSEIDON", {"ssb": "bm3", "iono": "gim"})), strict=True
    ):
        file = rads(half, name, "alt_gdrf", "era", **more)
        file.values["time"] = in_topex_cycle(half, 12) + 473_299_200
        file.write(tmp_path / f"{name}.nc")
    plain, shifted = stacked(tmp_path), stacked(tmp_path, "corrections.poseidon_bias_m=0.1")
    assert plain.summary["records"]["read"] == len(real.values["time"])
    change_m = (shifted.sla - plain.sla)[np.isfinite(plain.sla)]
    assert change_m[0] == 0 and change_m[-1] == pytest.approx(-0.1)


def test_a_missing_flavour_is_named_and_can_be_replaced(real, tmp_path):
    file = rads(real, "JASON-2")
    file.values["mss_dtu21"], file.about["mss_dtu21"] = (
        file.values.pop("mss_dtu15"),
        file.about["mss_dtu15"],
    )
    path = file.write(tmp_path / "pass.nc")
    with pytest.raises(hpcalt.InputError, match=r"no 'mss_dtu15'.*corrections\.replace"):
        hpcalt.read(path)
    config = {"corrections": {"replace": {"mean_sea_surface": {"variable": "mss_dtu21"}}}}
    assert_anomaly(hpcalt.read(path, config), real, -0.0108)


@pytest.fixture(scope="module")
def day(real_data):
    file = Copy.of(real_data / NASA_SSH)
    return file.take((file.values["nasa_flag"] == 0) & np.isfinite(file.real("ssh"))).take(
        slice(9000)
    )


@pytest.mark.parametrize(
    "names", [("ssha", "mssh", "lat", "lon"), ("ssh", "mss", "latitude", "longitude")]
)
def test_measures_cycle_files(day, tmp_path, names):
    count = len(day.values["time"])
    height_mm = np.rint(day.real("ssh") * 1000).astype("i2")
    flag, surface = np.zeros((2, count), "i2")
    flag[:5], surface[5], height_mm[6] = [1 << 5, 1 << 1, 1 << 3, 1 << 14, 1 << 12], 3, 32767
    file = (
        Copy()
        .put(names[0], height_mm, _FillValue=np.int16(32767))
        .put(names[1], np.full(count, 25_000, "i4"), units="mm")
    )
    file.put(names[2], day.values["latitude"]).put(names[3], day.values["longitude"])
    file.put("time", day.values["time"] - 730 * 86400, units="seconds")
    file.put("flag", flag).put("Surface_Type", surface).put(
        "reference_orbit", np.full(count, 36, "i2")
    )
    path = file.write(tmp_path / "Merged_TOPEX_Jason_OSTM_Jason-3_Cycle_1079.nc")
    found = hpcalt.read(path)
    reasons = ["ice", "producer_flag", "producer_flag", "valid", "valid", "land", "no_height"]
    assert found.flags.values[:7].tolist() == [REASON[name] for name in reasons]
    assert found.altimeter.values[:5].tolist() == [1, 1, 1, 3, 1]
    assert str(found.time.values[0])[:10] == "2022-01-01" and (found.cycle == 1079).all()
    np.testing.assert_allclose(found.mean_sea_surface, 25)
    table = stacked(path)
    np.testing.assert_allclose(
        table.sla[np.isfinite(table.sla)], height_mm[found.flags == 0] / 1000, atol=1e-6
    )


def released(day):
    file = day.take(slice(None))
    file.put("ssha", file.values.pop("ssh"), **file.about["ssh"])
    count = len(file.values["time"])
    return file.put("dac", np.full(count, 0.05), units="m").put(
        "oer", np.full(count, 0.01), units="m"
    )


@pytest.mark.parametrize(
    ("setting", "change_m"),
    [
        ("corrections.off=[]", 0),
        ("corrections.off=inverse_barometer", 0.05),
        ("corrections.off=instrument_bias", -0.01),
        ("corrections.replace.inverse_barometer.variable=oer", 0.04),
    ],
)
def test_released_nasa_ssh_and_its_corrections(day, tmp_path, setting, change_m):
    released(day).write(tmp_path / "NASA-SSH_alt_ref_at_v1_20220101.nc")
    released(day).take(slice(0)).write(tmp_path / "NASA-SSH_alt_ref_at_v1_20220102.nc")  # no data
    table = stacked(tmp_path, setting)
    assert table.summary["skipped_files"] == []
    np.testing.assert_allclose(
        table.sla[np.isfinite(table.sla)], day.real("ssh") + change_m, atol=1e-6
    )


def test_nasa_ssh_from_sentinel6_is_interpolated(day, tmp_path):
    file = released(day)
    file.attributes["source"] = "Sentinel-6A MF Jason-CS L2 P4 Altimeter Low Resolution"
    file.take(slice(4500, None)).write(tmp_path / "b.nc")
    released(day).take(slice(4500)).write(tmp_path / "a.nc")
    heights_m = stacked(tmp_path).sla
    unchanged = np.isin(heights_m, day.real("ssh").astype("f4")).sum(axis=1) / np.isfinite(
        heights_m
    ).sum(axis=1)
    assert unchanged[0] == 1 and unchanged[-1] < 0.1


@pytest.mark.parametrize(
    "setting", ["off=ocean_tide", "replace.ocean_tide.variable=dac", "off=inverse_barometer"]
)
def test_a_finished_anomaly_is_never_corrected_twice(day, tmp_path, setting):
    """The real file has no tide, and a `dac` of zeros."""
    with pytest.raises(hpcalt.InputError, match="already corrected"):
        stacked(day.write(tmp_path / "day.nc"), f"corrections.{setting}")


def test_a_users_own_limit_holds_for_a_finished_anomaly(day, tmp_path):
    table = stacked(day.write(tmp_path / "day.nc"), "editing.ranges.anomaly=[-0.1, 0.1]")
    assert table.rejected == {"anomaly": np.count_nonzero(np.abs(day.real("ssh")) > 0.1)}


@pytest.mark.parametrize(
    ("name", "platform"),
    [("dt_global_j2_phy_l3_1hz_20140826_20240205.nc", "?"), ("subset.nc", "OSTM/Jason-2")],
)
def test_cmems_l3(real, real_data, tmp_path, name, platform):
    file = renamed(
        real, {"lat": "latitude", "lon": "longitude", "ssha": "sla_unfiltered"}, platform=platform
    )
    file.put("time", real.real("time") / 86400 + 18262, units="days since 1950-01-01 00:00:00")
    for key, value in (
        ("cycle", 226),
        ("track", 130),
        ("dac", 50),
        ("ocean_tide", 300),
        ("internal_tide", 4),
        ("lwe", 20),
    ):
        file.put(key, np.full(len(real.values["time"]), value, "i2"), scale_factor=0.001, units="m")
    path = file.write(tmp_path / name)
    found = hpcalt.read(path)
    assert (found.attrs["format"], found.attrs["mission"], found.cycle[0]) == (
        "cmems_l3",
        "jason2",
        226,
    )
    np.testing.assert_allclose(found.sla, real.real("ssha"), atol=1e-9)
    raw = stacked(
        path,
        "corrections.off=['inverse_barometer', 'ocean_tide', 'internal_tide', 'instrument_bias']",
    )
    assert np.nanmax(np.abs(raw.sla - stacked(path).sla - (0.05 + 0.3 + 0.004 - 0.02))) < 1e-6
