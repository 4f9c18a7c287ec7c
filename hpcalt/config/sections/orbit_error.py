"""The [crossovers] and [orbit_error] tables."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from hpcalt.config.paths import ConfigPath
from hpcalt.tables.missions import Table


class Crossovers(Table):
    FORMAT_1: ClassVar[dict[str, Any]] = {"poseidon_bias": "warn"}

    max_lag_days: float = Field(10.0, gt=0, le=40, description="The most time between two legs.")
    min_depth_m: float = Field(1000.0, ge=0, description="Shallower crossovers are not used.")
    max_abs_difference_m: float = Field(0.30, gt=0, description="Larger differences are not used.")
    reject_bad_passes: bool = Field(
        True, description="Drop whole passes whose adjusted crossovers stand out."
    )
    poseidon_bias: Literal["remove", "warn"] = Field(
        "remove",
        description="What to do with a bias of Poseidon against TOPEX that the crossovers show "
        "beyond `corrections.poseidon_bias_m`.",
    )


class OrbitError(Table):
    FORMAT_1: ClassVar[dict[str, Any]] = {"method": "cls1994"}

    apply: bool = Field(True, description="Estimate orbit error and remove it.")
    method: Literal["smooth", "cls1994"] = Field(
        "smooth",
        description="`smooth` takes its priors from the data and spares the large-scale ocean; the "
        "priors and noise below are only its first guess. `cls1994` is that of Le Traon et al. (1994).",
    )
    solve: Literal["continuous", "cycle"] = Field(
        "continuous", description="Pair passes across cycle boundaries, or solve cycle by cycle."
    )
    prior_variance_cm2: Annotated[float, Field(gt=0, le=1e6)] | Literal["estimate"] = Field(
        5.0, description="Of each coefficient. `estimate` finds it by cross-validation."
    )
    group_correlation: float = Field(
        0.7, ge=0, le=0.99, description="Between neighbouring groups of two revolutions."
    )
    noise_at_zero_lag_cm2: float = Field(25.0, gt=0, description="Crossover noise variance.")
    noise_at_ten_days_cm2: float = Field(80.0, gt=0, description="The same at a lag of ten days.")
    ocean_period_days: float = Field(
        30.0,
        ge=0,
        le=40,
        description="Large-scale signals slower than this are left to the ocean (by `cls1994`, only "
        "zonal ones); 0 leaves none.",
    )
    reference: ConfigPath | None = Field(
        None,
        description="A finished run of a more accurate mission, which stays fixed. The fit then "
        "also removes this mission's bias and slow errors against it.",
    )

    @model_validator(mode="after")
    def _check_reference(self) -> "OrbitError":
        if self.reference and not self.apply:
            raise ValueError("a reference is of no use with apply = false; drop one of the two")
        return self
