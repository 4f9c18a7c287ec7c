"""One MGDR pass, on which to try corrections."""

import numpy as np
from altering import mgdr_records

from hpcalt.config import load_config
from hpcalt.ingest.single_file import read_one
from hpcalt.records import NOT_APPLIED

WIDE = {"ranges": {"anomaly": [-200, 200], "ionosphere": [-1, 1]}}


class Bench:
    """A TOPEX pass of 1993-03-11 to 03-21 whose stored values a test can set."""

    def __init__(self, content, folder):
        self.data, self.folder = bytearray(content), folder
        self.stored = mgdr_records(self.data)
        self.stored["SWH_K"], self.stored["Wind_Sp"], self.stored["SSB_Corr_K1"] = 200, 70, -50
        self.stored["Iono_Cor"], self.stored["Iono_Dor"] = -40, -70
        self.latitude, self.longitude = self.stored["Lat_Tra"] / 1e6, self.stored["Lon_Tra"] / 1e6

    def text(self, content, name="table.txt"):
        (self.folder / name).write_text(content)
        return self.folder / name

    def path(self):
        (self.folder / "MGB018").write_bytes(self.data)
        return self.folder / "MGB018"

    def read(self, editing=WIDE, **corrections):
        return read_one(self.path(), load_config({"corrections": corrections, "editing": editing}))

    def rise_mm(self, **corrections):
        """How much higher the anomalies are than without these settings."""
        return 1000 * (self.read(**corrections).edited_m - self.read().edited_m)

    def omitted(self, **corrections):
        return {k for k, v in self.read(**corrections).recipe.items() if v.startswith(NOT_APPLIED)}


def close(found, expected, atol=1e-4):
    np.testing.assert_allclose(found, expected, atol=atol, rtol=0, equal_nan=False)
