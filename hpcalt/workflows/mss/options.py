"""The settings of one estimate, checked before any work starts."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import tomli_w

from hpcalt.errors import InputError
from hpcalt.geometry.selection import Selection
from hpcalt.science.mss.covariance import VariabilityScales
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.noise import Noise


@dataclass(frozen=True)
class Options:
    """As `hpcalt mss --help` describes them."""

    region: Box | None
    min_depth_m: float = 10.0
    signal_std_cm: float | None = None
    signal_scale_km: float | None = None
    noise_cm: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    variability_km: float = VariabilityScales.km
    variability_days: float = VariabilityScales.days
    adjust: bool = True
    remove_variability: bool = True
    along_track_error: bool = True
    compress: bool = True
    start: str | None = None
    end: str | None = None
    cycles: str | None = None
    passes: str | None = None

    def __post_init__(self) -> None:
        _ = self.selection  # refuses what it cannot read
        _within("--min-depth-m", self.min_depth_m, 0, 11_000)
        _within("--signal-std-cm", self.signal_std_cm, 0.1, 1000)
        _within("--signal-scale-km", self.signal_scale_km, 1, 200)
        _within("--variability-km", self.variability_km, 10, 1000)
        _within("--variability-days", self.variability_days, 0.1, 1000)
        for name, parts in self.noise_cm.items():
            if len(parts) != len(Noise._fields):
                raise InputError(
                    f"--noise-cm {name} needs three values in cm: white, long-wavelength, variability"
                )
            _within(f"the white part of --noise-cm {name}", parts[0], 0.05, 1000)
            for part in parts[1:]:
                _within(f"each part of --noise-cm {name}", part, 0, 1000)

    @property
    def selection(self) -> Selection:
        """The heights to take. Those around the region count too, so it is no part of this."""
        return Selection.of(None, self.start, self.end, self.cycles, self.passes)

    @property
    def scales(self) -> VariabilityScales:
        return VariabilityScales(self.variability_km, self.variability_days)

    @property
    def signal_std_m(self) -> float | None:
        return None if self.signal_std_cm is None else self.signal_std_cm / 100

    def as_toml(self) -> str:
        """What is left to the data is left out."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return tomli_w.dumps({"mss": given})


def _within(what: str, value: float | None, lowest: float, highest: float) -> None:
    if value is not None and not (math.isfinite(value) and lowest <= value <= highest):
        raise InputError(f"{what} must be from {lowest:g} to {highest:g}, not {value:g}")
