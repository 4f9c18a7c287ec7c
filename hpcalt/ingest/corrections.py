"""Apply the [corrections] of a config to the records of a pass, and record what was done."""

from dataclasses import replace

import numpy as np

from hpcalt.config.heights import HeightSettings
from hpcalt.config.sections.corrections import Corrections
from hpcalt.formats.passes import mgdr
from hpcalt.formats.source import ReadOptions
from hpcalt.geometry.sphere import along_km, unit_vectors
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.correction_sources import Sources
from hpcalt.records import APPLIED, NOT_APPLIED, POSEIDON, TOPEX_SIDE_B, Array, Records
from hpcalt.science.alongtrack import formulas
from hpcalt.science.alongtrack.filters import lanczos, running_mean

_MEAN_HALF_WIDTH_S = 8.75  # 17 records, about 100 km, at any step from 0.98 to 1.09 s
_LANCZOS_CUTOFF_KM = 150.0
_LONGEST_PRESSURE_GAP_S = 32 * DAY_S
# What each preset gives to the settings that are unset, and what more it gives for MGDR.
_PRESETS: dict[str | None, dict[str, object]] = {
    "pathfinder9": {"orbit": "nasa", "ionosphere_filter": "mean", "sea_state_model": "bm4"},
    "cls1994": {"orbit": "cnes", "ionosphere_filter": "lanczos", "sea_state_model": "fu_glazman"},
}
_PATHFINDER_DRIFT_MM_PER_YEAR, _PATHFINDER_SIDE_B_BIAS_M = 1.2, -0.007


class _Pass:
    """The fields and the recipe of a pass while they are being changed."""

    def __init__(self, records: Records, cycle: int) -> None:
        self.records, self.cycle, self.time_s = records, cycle, records.time_s
        self.fields, self.recipe = dict(records.fields), dict(records.header.recipe)
        self.warnings = dict(records.header.warnings)
        self.poseidon = self.fields["altimeter"] == POSEIDON
        self.is_mgdr = records.header.format == mgdr.FORMAT
        for name, why in records.header.unapplied.items():
            self.omit(name, why)

    def put(self, term: str, values: Array, source: str) -> None:
        self.fields[term], self.recipe[term] = values, source

    def add(self, term: str, values: Array, source: str) -> None:
        held = term in self.fields
        values = values + self.fields[term] if held else values
        self.put(term, values, f"{self.recipe[term]} + {source}" if held else source)

    def omit(self, name: str, why: str) -> None:
        self.recipe[name] = NOT_APPLIED + why

    def at_sea(self) -> Array:
        open_water = np.isfinite(self.fields["height"])
        for flag in ("land", "ice"):
            if flag in self.fields:
                open_water &= ~self.fields[flag]
        return open_water


def _uncalibrated(settings: Corrections) -> str:
    """The warning for MGDR heights that lack a repair on which their trend depends, if any."""
    pathfinder = settings.preset == "pathfinder9"
    own = {*settings.add, *settings.replace, *settings.off}  # terms that the user has seen to
    rate = settings.radiometer_drift_mm_per_year
    repairs = {
        "the radiometer's drift (corrections.radiometer_drift_mm_per_year)": (
            (pathfinder if rate is None else rate) or "wet_troposphere" in own
        ),
        "the range calibration (corrections.range_table)": (
            settings.range_table or "instrument_bias" in own - set(settings.off)
        ),
        "the bias of side B (corrections.side_b_bias_m)": (
            pathfinder or settings.side_b_bias_m is not None
        ),
        "the global mean pressure (corrections.mean_pressure_table)": (
            settings.mean_pressure_table or "inverse_barometer" in own
        ),
    }
    lacking = ", ".join(name for name, made in repairs.items() if not made)
    return lacking and f"the trend of these T/P heights is uncalibrated: they lack {lacking}"


class Corrector:
    """Loads what the corrections need once; `apply` is called for each pass."""

    def __init__(self, config: HeightSettings, memory_mb: int) -> None:
        given = config.corrections
        usual = {k: v for k, v in _PRESETS.get(given.preset, {}).items() if not getattr(given, k)}
        if given.sea_state_table:
            usual["sea_state_model"] = "bm4"
        for term, setting in (("altitude", "orbit"), ("sea_state_bias", "sea_state_model")):
            if term in given.replace:
                usual.pop(setting, None)
        self.settings = settings = given.model_copy(update=usual)
        self._sources = Sources(settings, memory_mb)
        self.files = self._sources.files
        self._uncalibrated = _uncalibrated(settings)
        replaced = {term: r for term, r in settings.replace.items() if term not in settings.off}
        self.options = ReadOptions(
            products=dict(config.products),
            variables={t: r.variable for t, r in replaced.items() if r.variable and not r.grid},
            skip=frozenset((*settings.off, *self._sources.replaced)),
            spare=frozenset({"mean_sea_surface"} & set(self._sources.replaced)),
            orbit=settings.orbit,
            high_rate=config.high_rate,
            columns=config.columns,
            time_units=config.time_units,
            length_units=config.length_units,
        )

    def apply(self, records: Records, cycle: int) -> Records:
        """Records in time order, with their terms as the run wants them and a recipe to match."""
        work, settings = _Pass(records, cycle), self.settings
        for term in self._sources.replaced:
            values_m, source = self._sources.replacement_m(term, records, cycle)
            work.put(term, values_m, source)
            if np.any(np.isnan(values_m) & work.at_sea()):
                work.omit(
                    f"replace.{term}",
                    f"where {source} has no value; those records were rejected",
                )
        if settings.tide and not settings.tide.load_model:
            work.omit("load_tide_model", "set corrections.tide.load_model")
        self._filter_ionosphere(work)
        self._mend_mgdr(work)
        self._recompute_sea_state(work)
        self._remove_biases(work)
        if work.is_mgdr and self._uncalibrated:
            work.warnings["uncalibrated"] = self._uncalibrated
        for term in settings.add:
            if records.header.corrected or term in work.fields or term == "instrument_bias":
                self._add_table(
                    work, f"add.{term}", term, self._sources.at(f"add.{term}", cycle, work.time_s)
                )
            else:
                work.omit(f"add.{term}", f"the files have no {term}")
        for term in settings.off:
            work.fields.pop(term, None)
            work.recipe[term] = "off"
        if self.options.high_rate is True and not records.high_rate:
            work.omit("high_rate", "the files hold no high-rate heights")
        elif records.high_rate:
            work.recipe["high_rate"] = (
                f"{records.high_rate.time_offset_s.shape[1]} samples a record"
            )
        header = replace(records.header, recipe=work.recipe, warnings=work.warnings)
        return replace(records, header=header, fields=work.fields)

    def _add_table(self, work: _Pass, setting: str, term: str, values: Array) -> None:
        """Add a table's values. Where it has none, the term stays as it is and the run says so."""
        series = self._sources.tables[setting]
        source, missing = f"{setting} ({series.path.name})", np.isnan(values)
        if missing.any():
            work.omit(
                setting, f"{series.path.name} does not cover every pass; it has {series.extent()}"
            )
        if not missing.all():
            work.warnings[APPLIED + setting] = source
        work.add(term, np.nan_to_num(values), source)

    def _filter_ionosphere(self, work: _Pass) -> None:
        header = work.records.header
        raw = header.raw_ionosphere and "ionosphere" not in self._sources.replaced
        way = self.settings.ionosphere_filter or ("mean" if raw else "none")
        if way == "none" or "ionosphere" in self.settings.off:
            return
        if "ionosphere" not in work.fields:
            work.omit("ionosphere_filter", "the files have no ionosphere")
            return
        raw_m = work.fields["ionosphere"]
        sound = work.at_sea() & ~work.poseidon & (raw_m >= -0.6) & (raw_m <= 0.1)
        known_m = np.where(sound, raw_m, np.nan)
        if way == "mean":
            smooth_m = running_mean(work.time_s, known_m, _MEAN_HALF_WIDTH_S)
        else:
            places = unit_vectors(work.records.latitude_deg, work.records.longitude_deg)
            smooth_m = lanczos(along_km(places), known_m, _LANCZOS_CUTOFF_KM)
        how = "averaged over 17 points" if way == "mean" else "Lanczos-filtered at 150 km"
        whose = "TOPEX's " * raw
        source = f"{work.recipe['ionosphere']}, {whose}{how}"
        work.put("ionosphere", np.where(sound, smooth_m, raw_m), source)

    def _mend_mgdr(self, work: _Pass) -> None:
        """Pathfinder's repairs of faults that later products do not have."""
        settings, sources = self.settings, self._sources
        pathfinder = settings.preset == "pathfinder9"
        tables = {
            "range_table": "instrument_bias",
            "wave_height_table": "wave_height",
            "mean_pressure_table": "inverse_barometer",
        }
        if not work.is_mgdr:
            for setting in (*tables, "radiometer_drift_mm_per_year"):
                if getattr(settings, setting):
                    work.omit(setting, "it mends MGDR files only; for others use corrections.add")
            if pathfinder:
                work.omit("pathfinder9", "its repairs are for MGDR files only")
            return

        rate = settings.radiometer_drift_mm_per_year
        rate = _PATHFINDER_DRIFT_MM_PER_YEAR if rate is None and pathfinder else rate
        if rate and "Wet_H_Rad" in work.recipe.get("wet_troposphere", ""):
            drift_m = formulas.radiometer_drift_m(work.time_s, rate, settings.radiometer_drift_end)
            work.add(
                "wet_troposphere",
                drift_m,
                f"drift of {rate:g} mm/yr to {settings.radiometer_drift_end}",
            )
        elif rate and "wet_troposphere" not in settings.off:
            work.omit("radiometer_drift", "the wet troposphere is not the radiometer's")

        for setting, term in tables.items():
            if term in settings.off:
                continue
            if setting not in sources.tables:
                if pathfinder and term not in settings.replace:
                    work.omit(setting, f"name the table in corrections.{setting}")
            elif term != "inverse_barometer":
                values_m = np.where(
                    work.poseidon, 0.0, sources.at(setting, work.cycle, work.time_s)
                )
                # A shorter range is a greater height, and terms are taken off the height.
                self._add_table(
                    work, setting, term, -values_m if setting == "range_table" else values_m
                )
            elif "Inv_Bar" in work.recipe[term]:
                pressure_hpa = sources.at(setting, work.cycle, work.time_s, _LONGEST_PRESSURE_GAP_S)
                self._add_table(work, setting, term, formulas.barometer_shift_m(pressure_hpa))
            else:
                work.omit(setting, "the inverse barometer is not MGDR's")
        for term, setting in (
            ("ocean_tide", "tide"),
            ("mean_sea_surface", "replace.mean_sea_surface"),
        ):
            if pathfinder and term not in (*self.options.skip, *self.options.variables):
                work.omit(
                    f"replacement_{term}",
                    f"MGDR's is used; name a newer one in corrections.{setting}",
                )

    def _recompute_sea_state(self, work: _Pass) -> None:
        settings, fields = self.settings, work.fields
        model, coefficients = settings.sea_state_model, self._sources.sea_state
        if "sea_state_bias" in settings.off:
            return
        if model in (None, "file"):
            if settings.wave_height_table and work.is_mgdr:
                work.omit(
                    "sea_state_model", "the corrected wave height needs corrections.sea_state_table"
                )
        elif model == "bm4" and coefficients is None:
            work.omit("sea_state_model", "name BM4's coefficients in corrections.sea_state_table")
        elif not {"wave_height", "wind_speed", "sea_state_bias"} <= set(fields):
            work.omit("sea_state_model", "the files lack the wave height, the wind or the old bias")
        elif coefficients is None:
            alpha = np.where(work.poseidon, formulas.FU_GLAZMAN_POSEIDON, formulas.FU_GLAZMAN_TOPEX)
            bias_m = formulas.fu_glazman_m(fields["wave_height"], fields["wind_speed"], alpha)
            work.put("sea_state_bias", bias_m, "Fu and Glazman (1991), with T/P's coefficients")
        else:
            own = coefficients[fields["altimeter"]]
            unknown = np.isnan(own[:, 0])
            if unknown.any():
                work.omit("sea_state_table", "it has no row for one of the altimeters")
            bias_m = formulas.bm4_m(fields["wave_height"], fields["wind_speed"], own)
            source = f"BM4 ({settings.sea_state_table and settings.sea_state_table.name})"
            work.put("sea_state_bias", np.where(unknown, fields["sea_state_bias"], bias_m), source)

    def _remove_biases(self, work: _Pass) -> None:
        settings = self.settings
        side_b_m = settings.side_b_bias_m
        if side_b_m is None and settings.preset == "pathfinder9" and work.is_mgdr:
            side_b_m = _PATHFINDER_SIDE_B_BIAS_M
        if side_b_m:
            side_b = work.fields["altimeter"] == TOPEX_SIDE_B
            work.add("instrument_bias", side_b_m * side_b, f"side B {side_b_m:g} m")
        if poseidon_m := settings.poseidon_bias_m:
            work.add("instrument_bias", poseidon_m * work.poseidon, f"Poseidon {poseidon_m:g} m")
        elif settings.preset == "cls1994" and work.poseidon.any():
            work.omit("poseidon_bias", "it depends on the release; set corrections.poseidon_bias_m")
