"""The built-in missions, and those that a user describes."""

import numpy as np
import pytest
from altering import JASON2, Copy, stacked

import hpcalt
from hpcalt.tables.missions import built_in_tables


def test_a_user_describes_a_product_and_a_mission(real_data, tmp_path):
    real = Copy.of(real_data / JASON2)
    real = real.take(np.isfinite(real.real("ssha")))
    file = (
        Copy(attributes={"satellite": "Our-Sat 1"})
        .put("y", real.real("lat"))
        .put("x", real.real("lon"))
    )
    file.put("t", real.real("time"), units=real.about["time"]["units"])
    file.put("h", real.real("ssha") * 100).put(
        "bad", (np.arange(len(real.values["time"])) < 7).astype("i1")
    )
    path = file.write(tmp_path / "data" / "ours.nc")
    (tmp_path / "ours.toml").write_text(
        """
        [products.ours]
        title = "Our heights"
        detect = "h"
        time = "t"
        latitude = "y"
        longitude = "x"
        length_units = "cm"
        mission_attribute = "satellite"
        variables = { anomaly = "h" }
        flags = { producer_flag = { variable = "bad", values = [1] } }
        [tracks.ours]
        inclination_deg = 66.04
        repeat_days = 9.9156428
        revolutions = 127
        nodal_days = 10
        semi_major_axis_km = 7714.43
        first_node_longitude_deg = 99.92
        [missions.oursat1]
        title = "OurSat"
        [[missions.oursat1.phases]]
        track = "ours"
        cycles = [1, 900]
        reference_cycle = 101
        equator_time = 2008-07-12T01:48:13
        """
    )
    with pytest.raises(hpcalt.InputError, match=r"\[products\]"):
        stacked(path)
    table = stacked(path, config=tmp_path / "ours.toml")
    assert (table.summary["mission"], table.summary["cycles"]["first"]) == ("oursat1", 326)
    assert table.rejected == {"producer_flag": 7} and table.passes.tolist() == [129]
    assert np.nanmean(table.sla) == pytest.approx(real.real("ssha").mean(), abs=0.003)


@pytest.mark.parametrize(
    ("mission", "cycle", "crossing", "longitude", "days", "revolutions", "nodal_days"),
    [
        ("topex", 2, "1992-10-03T02:04:51", 99.92, 9.9156428, 127, 10),
        ("topex", 369, "2002-09-20T03:08:57", 98.50, 9.9156428, 127, 10),
        ("jason1", 263, "2009-02-20T04:19:04", 98.50, 9.9156428, 127, 10),
        ("jason2", 306, "2016-10-17T09:24:22", 98.51, 9.9156428, 127, 10),
        ("jason3", 301, "2022-04-29T05:02:49", 98.51, 9.9156428, 127, 10),
        ("jason3", 501, "2025-02-01T14:52:10", 99.92, 9.9156428, 127, 10),
        ("ers1", 84, "1992-05-01T22:29:30", 0.13, 35, 501, 35),
        ("ers1", 145, "1995-04-09T22:29:40", 0.13, 35, 501, 35),
        ("ers2", 1, "1995-05-15T22:29:30", 0.13, 35, 501, 35),
        ("envisat", 10, "2002-09-30T21:59:30", 0.13, 35, 501, 35),
        ("geosat", 27, "1986-11-17T00:42:22", 1.0, 17.05057808, 244, 17),
        ("gfo", 37, "2000-01-07T17:53:30", 1.0, 17.05057808, 244, 17),
    ],
)
def test_published_equator_crossings(
    tmp_path, mission, cycle, crossing, longitude, days, revolutions, nodal_days
):
    """RADS's crossing of pass 1, carried to pass 101 of the next cycle."""
    since_s = days * 86400 * (1 + 100 / (2 * revolutions))
    file = (
        Copy()
        .put("ssh", [0.1])
        .put("nasa_flag", [0])
        .put("time", [since_s], units=f"seconds since {crossing}")
    )
    file.put("latitude", [0.0]).put(
        "longitude", [(longitude + 100 * 180 * (1 - nodal_days / revolutions)) % 360]
    )
    file.attributes["mission_name"] = built_in_tables().missions[mission].title
    table = stacked(file.write(tmp_path / "one.nc"), "alongtrack.max_cross_track_km=1.5")
    assert (table.summary["cycles"]["first"], table.passes.tolist()) == (cycle + 1, [100])
