"""Read any netCDF product that a table of variable names describes."""

import re
from dataclasses import dataclass

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.netcdf_input import AXIS_ATTRIBUTES, NetcdfFile
from hpcalt.formats.passes.high_rate import read_high_rate
from hpcalt.formats.source import (
    Probe,
    ReadOptions,
    evaluate,
    first_available,
    tidy_positions,
)
from hpcalt.geometry.ellipsoid import ellipsoid_of_axis, height_to_topex_m
from hpcalt.records import MAIN_ALTIMETER, POSEIDON, TERMS, TOPEX_SIDE_B, Array, Header, Records
from hpcalt.tables.products import Flags, FlagTest, Product

# How long a product has had to ripen, by words of its title: operational, interim, final.
_LATENCIES = (
    (r"OGDR|Near Real Time|_NR_", 0, "near real time"),
    (r"IGDR|Short Time Critical|_ST_", 1, "interim"),
)
_FINAL = 2
_AGREEMENT_M = 0.002  # the producers round their anomaly and each of its terms


@dataclass(frozen=True)
class _Layout:
    """A product's table, resolved for one file."""

    product: Product
    header: Header
    flags: Flags
    all_poseidon: bool
    applied: dict[str, str]  # the terms that a finished anomaly has lost


def probe(file: NetcdfFile, options: ReadOptions) -> Probe:
    """The header, times and positions of a file."""
    layout = _resolve(file, options)
    time_s, latitude, longitude = _positions(file, layout.product)
    return Probe(layout.header, len(time_s), time_s, latitude, longitude)


def read(file: NetcdfFile, options: ReadOptions) -> Records:
    """All records of a file."""
    layout = _resolve(file, options)
    product, header = layout.product, layout.header
    time_s, latitude, longitude = _positions(file, product)

    def per_record(name: str, values: Array) -> Array:
        if values.shape == time_s.shape:
            return values
        if values.ndim:
            raise UnreadableFileError(
                file.path, f"its {name} does not have one value per record; name another variable"
            )
        return np.full(len(time_s), values)  # RADS stores a constant once

    fields = {n: per_record(n, evaluate(file, source)) for n, source in header.recipe.items()}
    for name, tests in layout.flags.items():
        found = [per_record(name, _test(file, t)) for t in tests if file.has(t.variable)]
        if found:
            fields[name] = np.logical_or.reduce(found)

    to_topex_m = _to_topex_m(file, product, latitude)
    if "mean_sea_surface" in fields:
        fields["mean_sea_surface"] += to_topex_m
    high_rate = None
    if product.corrected:
        applied = {
            term: per_record(term, evaluate(file, source))
            + (to_topex_m if term == "mean_sea_surface" else 0.0)
            if _changed(term, options)
            else fields[term]
            for term, source in layout.applied.items()
        }
        fields["height"] = _undo_corrections(file, fields, applied, options)
    else:
        height_m = fields.pop("altitude") - fields.pop("range")
        if options.high_rate is True and product.high_rate:
            high_rate = read_high_rate(file, product.high_rate, time_s, height_m)
        fields["height"] = height_m + to_topex_m
    altimeter = np.full(len(time_s), POSEIDON if layout.all_poseidon else MAIN_ALTIMETER, np.uint8)
    for flag, code in (("side_b", TOPEX_SIDE_B), ("poseidon", POSEIDON)):
        if flag in fields:
            altimeter[fields.pop(flag) & (altimeter != POSEIDON)] = code
    fields["altimeter"] = altimeter
    records = Records(header, time_s, latitude, longitude, fields, high_rate)
    if "anomaly" in fields and not options.producer_anomaly:
        _check_anomaly(records)
    return records


def _check_anomaly(records: Records) -> None:
    """Hold a recipe that no real file has confirmed against the producer's own result."""
    miss_m = np.abs(records.anomaly_m() - records.fields.pop("anomaly"))
    source = records.header.recipe.pop("anomaly")
    if np.count_nonzero(miss_m > _AGREEMENT_M) > np.count_nonzero(miss_m <= _AGREEMENT_M):
        records.header.unapplied["producer_recipe"] = (
            f"the terms of {records.header.title} miss its '{source}' by over 2 mm; look at a file "
            "with `hpcalt inspect`, and mend the recipe under corrections.replace"
        )


def _changed(term: str, options: ReadOptions) -> bool:
    return term in options.skip or term in options.variables


def _undo_corrections(
    file: NetcdfFile, fields: dict[str, Array], applied: dict[str, Array], options: ReadOptions
) -> Array:
    """The height behind a finished anomaly, so that its terms can be changed like any others."""
    height_m = fields.pop("anomaly")
    measured = np.isfinite(height_m).any()
    for term, values_m in applied.items():
        known_m = np.nan_to_num(values_m)
        if _changed(term, options):
            if measured and not known_m.any() and term != "instrument_bias":
                raise _already_corrected(file, term)
            height_m += values_m  # where the old value is lost, so is the height
        elif known_m.any():
            height_m += known_m
            fields[term] = known_m
        else:
            del fields[term]  # a placeholder
    return height_m


def _already_corrected(file: NetcdfFile, term: str) -> UnreadableFileError:
    return UnreadableFileError(
        file.path,
        f"its heights are already corrected and it does not hold the {term} that they have lost; "
        "take that term out of corrections.off, corrections.replace and corrections.tide",
    )


def _resolve(file: NetcdfFile, options: ReadOptions) -> _Layout:
    name, product = _detect(file, options)
    file.length_units = product.length_units
    choices, flags = dict(product.variables), dict(product.flags)
    all_poseidon, on_reference_track = False, product.on_reference_track
    for variant in product.variants:
        variable, _, key = variant.attribute.rpartition(":")
        stated = file.attribute(key, variable or None) if not variable or file.has(variable) else ""
        if re.search(variant.matches, str(stated or "")):
            choices |= variant.variables
            flags |= variant.flags
            all_poseidon |= variant.poseidon
            if variant.on_reference_track is not None:
                on_reference_track = variant.on_reference_track

    applied = {}
    if product.corrected:
        found = ((term, first_available(file, choices.get(term, ()))) for term in TERMS)
        applied = {term: source for term, source in found if source}
        for term in (*sorted(options.skip.intersection(TERMS)), *options.variables):
            if term not in applied and term != "instrument_bias":
                raise _already_corrected(file, term)
    unapplied = _choose_orbit(file, product, choices, options)
    as_made = not (options.variables or options.skip or options.orbit)
    if not (product.corrected or options.producer_anomaly or (product.check_anomaly and as_made)):
        choices.pop("anomaly", None)

    latency, baseline = _baseline(file, product)
    header = Header(
        format=name,
        title=product.title,
        mission=_mission(file, product),
        baseline=baseline,
        # "T" is the agencies' test standard, which comes before "a".
        preference=(100 * latency + product.priority, re.sub(r"^T\b", "0", baseline).lower()),
        recipe=_recipe(file, product, choices, options),
        default_mission=product.mission,
        on_reference_track=on_reference_track,
        corrected=product.corrected,
        raw_ionosphere=product.raw_ionosphere and "ionosphere" not in options.variables,
        unapplied=unapplied,
        timeliness=latency,
        simulated="simulated by hpcalt" in str(file.attribute("history")),
    )
    return _Layout(product, header, flags, all_poseidon, applied)


def _choose_orbit(
    file: NetcdfFile, product: Product, choices: dict[str, tuple[str, ...]], options: ReadOptions
) -> dict[str, str]:
    """Put the orbit asked for, and its difference from the other, in `choices`; or say why not."""
    held = {key: first_available(file, sources) for key, sources in product.orbits.items()}
    wanted = next((source for key, source in held.items() if key == options.orbit), None)
    if wanted:
        choices["altitude"] = (wanted,)
    if held and "altitude" not in options.variables:
        used = first_available(file, choices["altitude"])
        others = [source for source in held.values() if used and source not in (None, used)]
        choices.setdefault("orbit_alternative", tuple(f"{other} - {used}" for other in others))
    if options.orbit and not wanted:
        return {"orbit": f"{product.title} has no {options.orbit} orbit to choose"}
    return {}


def _recipe(
    file: NetcdfFile, product: Product, choices: dict[str, tuple[str, ...]], options: ReadOptions
) -> dict[str, str]:
    choices = choices | {term: (source,) for term, source in options.variables.items()}
    needed = {"anomaly"} if product.corrected else {"altitude", "range", *TERMS}
    needed = needed - set(product.optional) - options.spare | set(options.variables)
    recipe = {}
    for quantity, sources in choices.items():
        if not sources or (quantity in options.skip and quantity not in options.spare):
            continue
        if found := first_available(file, sources):
            recipe[quantity] = found
        elif quantity in needed:
            remedy = "name another source under corrections.replace"
            raise UnreadableFileError(
                file.path,
                f"it looks like {product.title} but has no '{sources[0]}' for its {quantity}; "
                + (
                    "describe it under [products] in the config"
                    if quantity == "anomaly"
                    else remedy
                )
                + ", or list it in corrections.off" * (quantity in TERMS),
            )
    return recipe


def _mission(file: NetcdfFile, product: Product) -> str:
    if product.mission_in_name and (named := re.search(product.mission_in_name, file.path.name)):
        return named[named.lastindex or 0]
    return str((product.mission_attribute and file.attribute(product.mission_attribute)) or "")


def _detect(file: NetcdfFile, options: ReadOptions) -> tuple[str, Product]:
    for name, product in options.products.items():
        file.group = product.group
        if all(map(file.has, (*product.detect, product.time))):
            return name, product
    raise UnreadableFileError(
        file.path,
        "it is netCDF, but of no product that hpcalt knows; describe it under [products] in the "
        "config, or move it away",
    )


def _baseline(file: NetcdfFile, product: Product) -> tuple[int, str]:
    stated = [str(file.attribute(key) or "") for key in product.baseline_attributes]
    # The flat CNES products give their standard only in the file's name.
    named = re.search(r"_2P([A-Za-z])[PS]\d{3}_", file.path.name)
    words = [named[1]] if named else [text.removeprefix("Processing Baseline ") for text in stated]
    title = f"{file.attribute('title')} {file.attribute('product_name')}"
    for pattern, latency, label in _LATENCIES:
        if re.search(pattern, title):
            return latency, " ".join(filter(None, [*words, label]))
    return _FINAL, " ".join(filter(None, words))


def _positions(file: NetcdfFile, product: Product) -> tuple[Array, Array, Array]:
    for name in (product.latitude, product.longitude):
        if not file.has(name):
            raise UnreadableFileError(file.path, f"it has no variable '{name}'")
    time_s = file.time_s(product.time, product.time_units)
    latitude, longitude = file.unpacked(product.latitude), file.unpacked(product.longitude)
    if time_s.ndim != 1 or not time_s.shape == latitude.shape == longitude.shape:
        raise UnreadableFileError(file.path, "its times and positions are not one list of records")
    return tidy_positions(file.path, time_s, latitude, longitude)


def _test(file: NetcdfFile, test: FlagTest) -> Array:
    raw = file.raw(test.variable)
    if raw.dtype.kind == "f":  # as xarray saves integers that have a fill value
        raw = np.nan_to_num(raw, nan=-1, posinf=-1, neginf=-1).clip(-1, 2**31).astype(np.int64)
    result = (raw.astype(np.int64) & test.mask) != 0
    for value in test.values:
        result |= raw == value
    return result


def _to_topex_m(file: NetcdfFile, product: Product, latitude_deg: Array) -> Array | float:
    axis_m = next((a for key in AXIS_ATTRIBUTES if (a := file.attribute(key)) is not None), None)
    ellipsoid = product.ellipsoid if axis_m is None else ellipsoid_of_axis(float(axis_m))
    if ellipsoid is None:
        raise UnreadableFileError(
            file.path, f"its ellipsoid, of axis {axis_m} m, is neither T/P's nor WGS84"
        )
    # A record without a position still has an anomaly, from which the shift cancels.
    return (
        0.0 if ellipsoid == "topex" else height_to_topex_m(np.nan_to_num(latitude_deg), ellipsoid)
    )
