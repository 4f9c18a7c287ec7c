"""Write TOPEX/Poseidon MGDR-B pass files: 33 text records, then binary ones of 228 bytes."""

import numpy as np

from hpcalt.simulate.clock import to_datetime
from hpcalt.simulate.environment import BAROMETER_M_PER_HPA, REFERENCE_PRESSURE_HPA
from hpcalt.simulate.instrument import SIDE_B_CYCLE
from hpcalt.simulate.passes import Flight, Pass, World, high_rate
from hpcalt.simulate.writers.folder import Folder
from hpcalt.simulate.writers.packing import pack
from hpcalt.version import VERSION

_LAYOUT = """
    Tim_Moy_1:i2 Tim_Moy_2:i4 Tim_Moy_3:i2 Dtim_Mil:i4 Dtim_Bias:i4 Dtim_Pac:i4 Lat_Tra:i4
    Lon_Tra:i4 Sat_Alt:i4 HP_Sat:i4 Sat_Alt_Hi_Rate:10i2 HP_Sat_Hi_Rate:10i2 Att_Wvf:u1 Att_Ptf:u1
    H_Alt:i4 H_Alt_SME:10i2 Nval_H_Alt:i1 RMS_H_Alt:i2 Net_Instr_R_Corr_K:i2 Net_Instr_R_Corr_C:i2
    CG_Range_Corr:i1 Range_Deriv:i2 RMS_Range_Deriv:i2 Dry_Corr:i2 Dry1_Corr:i2 Dry2_Corr:i2
    Inv_Bar:i2 Wet_Corr:i2 Wet1_Corr:i2 Wet2_Corr:i2 Wet_H_Rad:i2 Iono_Cor:i2 Iono_Dor:i2
    Iono_Ben:i2 SWH_K:u2 SWH_C:u2 SWH_RMS_K:u1 SWH_RMS_C:u1 SWH_Pts_Avg:i1 Net_Instr_SWH_Corr_K:i1
    Net_Instr_SWH_Corr_C:i1 DR_SWH_Att_K:i2 DR_SWH_Att_C:i2 SSB_Corr_K1:i2 SSB_Corr_K2:i2
    Sigma0_K:u2 Sigma0_C:u2 AGC_K:u2 AGC_C:u2 AGC_RMS_K:i2 AGC_RMS_C:u1 Atm_Att_Sig0_Corr:u1
    Net_Instr_Sig0_Corr:i2 Net_Instr_AGC_Corr_K:i2 Net_Instr_AGC_Corr_C:i2 AGC_Pts_Avg:i1 H_MSS:i4
    H_Geo:i4 H_Eot_CSR:i2 H_Eot_FES:i2 H_Lt_CSR:i2 H_Set:i2 H_Pol:i1 Wind_Sp:u1 H_Ocs:i2 Tb_18:i2
    Tb_21:i2 Tb_37:u2 ALTON:i1 Instr_State_TOPEX:u1 Instr_State_TMR:u1 Instr_State_DORIS:i1
    IMANV:i1 Lat_Err:i1 Lon_Err:i1 Val_Att_Ptf:i1 Current_Mode_1:u1 Current_Mode_2:u1 Gate_Index:u1
    Ind_Pha:i1 Rang_SME:u2 Alt_Bad_1:u1 Alt_Bad_2:u1 Fl_Att:i1 Dry_Err:i1 Dry1_Err:i1 Dry2_Err:i1
    Wet_Flag:i1 Wet_H_Err:i1 Iono_Bad:u2 Iono_Dor_Bad:i1 Geo_Bad_1:u1 Geo_Bad_2:u1 TMR_Bad:u1
    Ind_RTK:u1 spare:u1
"""
RECORD = np.dtype(
    [
        (name, f"<{kind[-2:]}", (10,) if kind.startswith("10") else ())
        for name, kind in (field.split(":") for field in _LAYOUT.split())
    ]
)
_EPOCH_DAY = 15340  # 2000-01-01, counted from 1958-01-01
_POSEIDON_10HZ_CYCLE = 138

# Field: the value of a pass that it holds, and its unit.
_VALUES = {
    "Sat_Alt": ("altitude", 1e-3),
    "HP_Sat": ("second_altitude", 1e-3),
    "H_Alt": ("range", 1e-3),
    "Nval_H_Alt": ("range_count", 1),
    "RMS_H_Alt": ("range_rms", 1e-3),
    "Dry_Corr": ("dry", 1e-3),
    "Wet_Corr": ("model_wet", 1e-3),
    "Wet_H_Rad": ("wet", 1e-3),
    "Iono_Cor": ("ionosphere", 1e-3),
    "Iono_Dor": ("model_ionosphere", 1e-3),
    "SWH_K": ("swh", 0.01),
    "SSB_Corr_K1": ("ssb", 1e-3),
    "Sigma0_K": ("sigma0", 0.01),
    "H_MSS": ("mss", 1e-3),
    "H_Geo": ("geoid", 1e-3),
    "H_Eot_CSR": ("tide", 1e-3),
    "H_Eot_FES": ("second_tide", 1e-3),
    "H_Lt_CSR": ("load_tide", 1e-3),
    "H_Set": ("solid_tide", 1e-3),
    "H_Pol": ("pole_tide", 1e-3),
    "Wind_Sp": ("wind", 0.1),
}
_COPIES = {
    "HP_Sat_Hi_Rate": "Sat_Alt_Hi_Rate",
    "Dry1_Corr": "Dry_Corr",
    "Dry2_Corr": "Dry_Corr",
    "Wet1_Corr": "Wet_Corr",
    "Wet2_Corr": "Wet_Corr",
    "SWH_C": "SWH_K",
}
# Fields that are not simulated hold a nominal value; those in no table hold zero.
_NOMINAL = {
    "Att_Wvf": 5,
    "Att_Ptf": 5,
    "SWH_RMS_K": 15,
    "SWH_RMS_C": 25,
    "SWH_Pts_Avg": 8,
    "Sigma0_C": 1500,
    "AGC_K": 3000,
    "AGC_C": 3000,
    "AGC_RMS_K": 10,
    "AGC_RMS_C": 10,
    "AGC_Pts_Avg": 16,
    "Tb_18": 14000,
    "Tb_21": 17000,
    "Tb_37": 17000,
    "Instr_State_DORIS": 2,
    "IMANV": 3,
    "Gate_Index": 0x33,
    "Fl_Att": 1,
}
_TOPEX_ONLY = (
    "Iono_Cor",
    "Iono_Bad",
    "SWH_C",
    "SWH_RMS_C",
    "Sigma0_C",
    "AGC_C",
    "AGC_RMS_C",
    "SSB_Corr_K2",
    "Instr_State_TOPEX",
    "Gate_Index",
)
_POSEIDON_ONLY = ("IMANV", "Val_Att_Ptf", "Ind_Pha", "Ind_RTK")


def write_mgdr(folder: Folder, world: World, record: Pass) -> None:
    """Write a pass as ``data/MGB_ccc/MGBccc.ppp``."""
    flight = record.flight
    cycle = flight.cycle.number
    with (
        folder.writing(f"data/MGB_{cycle:03d}/MGB{cycle:03d}.{flight.number:03d}") as path,
        path.open("wb") as file,
    ):
        file.write(_header(flight))
        _records(world, record).tofile(file)


def _records(world: World, record: Pass) -> np.ndarray:
    flight, values = record.flight, record.values
    records = np.zeros(flight.time_s.size, RECORD)
    altitude_m, range_m = high_rate(world, record)
    if flight.poseidon and flight.cycle.number >= _POSEIDON_10HZ_CYCLE:
        range_m -= world.scenario.poseidon_10hz_bias_m
    excess_hpa = values["pressure_hpa"] - REFERENCE_PRESSURE_HPA
    measured = {name: (values[key], unit) for name, (key, unit) in _VALUES.items()} | {
        "Lat_Tra": (flight.sites.latitude, 1e-6),
        "Lon_Tra": (flight.sites.longitude, 1e-6),
        "Sat_Alt_Hi_Rate": (altitude_m, 1e-3),
        "H_Alt_SME": (range_m, 1e-3),
        "Range_Deriv": (flight.rates[2], 0.01),
        "Inv_Bar": (BAROMETER_M_PER_HPA * excess_hpa, 1e-3),
        "H_Ocs": (flight.elevation_m, 1),
        # The lesser alternatives: a climatology that is too weak, and a bias without a wind term.
        "Iono_Ben": (0.7 * values["model_ionosphere"], 1e-3),
        "SSB_Corr_K2": (-0.02 * values["swh"], 1e-3),
    }
    for name, (physical, unit) in measured.items():
        records[name] = pack(name, physical, unit, RECORD[name].base)
    for name, source in _COPIES.items():
        records[name] = records[source]
    for name, nominal in _NOMINAL.items():
        records[name] = nominal

    day, microsecond = np.divmod(np.rint(flight.time_s * 1e6).astype(np.int64), 86_400_000_000)
    records["Tim_Moy_1"] = day + _EPOCH_DAY
    records["Tim_Moy_2"], records["Tim_Moy_3"] = np.divmod(microsecond, 1000)
    records["Dtim_Pac"] = step_us = round(flight.step_s * 1e6 / 20)
    records["Dtim_Mil"] = round(9.5 * step_us)
    _set_flags(records, record)
    for name in _TOPEX_ONLY if flight.poseidon else _POSEIDON_ONLY:
        records[name] = np.iinfo(RECORD[name]).max
    return records


def _set_flags(records: np.ndarray, record: Pass) -> None:
    flight, flags = record.flight, record.flags
    records["ALTON"] = not flight.poseidon
    records["Instr_State_TOPEX"] = 8 * (flight.cycle.number >= SIDE_B_CYCLE)
    records["Current_Mode_1"] = records["Current_Mode_2"] = 3 if flight.poseidon else 15
    records["Rang_SME"] = np.isnan(record.sample_noise_m) @ (1 << np.arange(10))
    too_rough = 0 if flight.poseidon else 32 * (record.values["range_rms"] > 0.15)
    records["Alt_Bad_1"] = 2 * flags["no_range"] + too_rough
    shallow = flight.elevation_m > -1000
    records["Geo_Bad_1"] = (
        shallow + 2 * flags["land"] + 4 * flags["radiometer_land"] + 8 * flags["ice"]
    )
    records["Geo_Bad_2"] = flags["rain"] + 0b11110 * flags["land"]
    records["Wet_Flag"] = flags["radiometer_land"]


def _header(flight: Flight) -> bytes:
    def stamp(time_s: float) -> str:
        return to_datetime(time_s).strftime("%Y-%jT%H:%M:%S.%f")

    cycle = flight.cycle.number
    keywords = {
        "Producer_Agency_Name": "NONE",
        "Producer_Institution_Name": "NONE ",
        "Source_Name": "TOPEX/POSEIDON",
        "Sensor_Name": f"{'POSEIDON' if flight.poseidon else 'TOPEX':14}",
        "Data_Handbook_Reference": f"{'SIMULATED DATA':21}",
        "Product_Create_Start_Time": stamp(flight.time_s[-1])[:17],
        "Product_Create_End_Time": stamp(flight.time_s[-1])[:17],
        "Generating_Software_Name": "hpcalt simulate",
        "Build_Id": f"{VERSION:21}",
        "Pass_File_Data_Type": "MGDR-B",
        "Poseidon_Range_Bias": "  0.0 cm",
        "Topex_Range_Bias": "  0.0 cm",
        "T/P_sigma0_offset": " 0.00 dB",
        "NASA_Orbit_Filename": f"{'NONE':38}",
        "Orbit_Qual_NASA": f"{'PRECISE':11}",
        "CNES_Orbit_Filename": f"{'NONE':38}",
        "Orbit_Qual_CNES": "C",
        "Topex_Pass_File_Id": f"{'NONE':38}",
        "Poseidon_Pass_File_Id": f"{'NONE':38}",
        "CORIOTROP_File_Id": f"{'NONE':38}",
        "Cycle_Number": f"{cycle:3d}",
        "Pass_Number": f"{flight.number:3d}",
        "Pass_Data_Count": f"{flight.time_s.size:4d}",
        "Rev_Number": f"{(cycle - 1) * 127 + (flight.number + 1) // 2:5d}",
        "Equator_Longitude": f"{flight.equator_longitude:10.6f}",
        "Equator_Time": stamp(flight.equator_time_s),
        "Time_First_Pt": stamp(flight.time_s[0]),
        "Time_Last_Pt": stamp(flight.time_s[-1]),
        "Time_Epoch": "1958-001T00:00:00.000000",
    }
    lines = [
        "CCSD3ZF0000100000001",
        "CCSD3KS00006PASSFILE",
        *(f"{keyword} = {value};" for keyword, value in keywords.items()),
        "CCSD$$MARKERPASSFILE",
        "NJPL3IF0004700000001",
    ]
    return "".join(f"{line:226}\r\n" for line in lines).encode("ascii")
