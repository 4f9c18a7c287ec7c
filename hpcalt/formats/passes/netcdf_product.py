"""Read any netCDF product that a table of variable names describes, or a plain table of heights."""

from dataclasses import replace

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.netcdf_variables import AXIS_ATTRIBUTES, NetcdfFile
from hpcalt.formats.passes.motion import check_motion
from hpcalt.formats.passes.netcdf.columns import Columns, is_empty
from hpcalt.formats.passes.netcdf.high_rate import read_high_rate
from hpcalt.formats.passes.netcdf.identity import header_of
from hpcalt.formats.passes.netcdf.producer import SUMMED
from hpcalt.formats.passes.netcdf.recipe import Recipe, already_corrected, choose_recipe
from hpcalt.formats.passes.netcdf.recognition import PLAIN_TABLE, recognise
from hpcalt.formats.source import Probe, ReadOptions
from hpcalt.geometry.ellipsoid import ellipsoid_of_axis, height_to_topex_m
from hpcalt.records import (
    ABSOLUTE_TOPOGRAPHY,
    MAIN_ALTIMETER,
    MEASURES,
    POSEIDON,
    TERMS,
    TOPEX_SIDE_B,
    Array,
    Header,
    Records,
)
from hpcalt.tables.columns import LARGEST_USUAL_HEIGHT_M, unused_flags
from hpcalt.tables.products import Product

_LARGEST_USUAL_ANOMALY_M = 1.0  # of a table's median
_FEWEST_GAPS, _GAP_SHARE = 50, 0.1  # of a file's heights, before a variable's gaps are remarkable


def probe(file: NetcdfFile, options: ReadOptions) -> Probe:
    """The header, times and positions of a file."""
    name, product = recognise(file, options)
    columns = Columns(file, product)
    header = _header(name, columns, choose_recipe(columns, options, by_values=False), options)
    return Probe(header, len(columns), columns.time_s, columns.latitude_deg, columns.longitude_deg)


def read(file: NetcdfFile, options: ReadOptions) -> Records:
    """All records of a file."""
    name, product = recognise(file, options)
    columns = Columns(file, product)
    recipe = choose_recipe(columns, options, by_values=True)
    if name == PLAIN_TABLE:
        _check_unstated_unit(columns, recipe, options)
        _warn_of_editing(file, recipe)
        recipe.warnings |= check_motion(file.path, _placed(columns))
    elif product.corrected:
        _warn_of_size(columns, recipe)
    _warn_of_lost_gps_orbit(product, recipe)
    fields = {
        quantity: columns.values(quantity, source) for quantity, source in recipe.used.items()
    }
    for quantity in MEASURES:
        if quantity in fields and quantity not in product.optional and is_empty(fields[quantity]):
            recipe.lacking[quantity] = recipe.used[quantity]
    fields |= _flags(columns, recipe)
    _warn_of_gaps(columns, recipe)
    for quantity, source in (("cycle", product.cycle), ("pass_number", product.pass_number)):
        if source and file.has(source):
            fields[quantity] = columns.values(quantity, source)

    is_height = not recipe.finished or "mean_sea_surface" in recipe.own
    to_topex_m = _to_topex_m(columns) if is_height else 0.0
    if "mean_sea_surface" in fields:
        fields["mean_sea_surface"] = fields["mean_sea_surface"] + to_topex_m
    high_rate = None
    if recipe.finished:
        fields["height"] = _undo_corrections(columns, recipe, fields, options, to_topex_m)
    else:
        height_m = fields.pop("altitude") - fields.pop("range")
        if options.high_rate is True and product.high_rate:
            high_rate = read_high_rate(file, product.high_rate, columns.time_s, height_m)
        fields["height"] = height_m + to_topex_m
    header = _header(name, columns, recipe, options)
    places = columns.time_s, columns.latitude_deg, columns.longitude_deg
    return Records(header, *places, fields, high_rate)


def _header(name: str, columns: Columns, recipe: Recipe, options: ReadOptions) -> Header:
    file, product = columns.file, columns.product
    header = header_of(file, name, product)
    flags = sum(file.has(test.variable) for tests in product.flags.values() for test in tests)
    high_rate = bool(product.high_rate and file.has(product.high_rate.range))
    warnings = columns.warnings | recipe.warnings
    if recipe.absolute:
        warnings["topography"] = ABSOLUTE_TOPOGRAPHY
        # Its own title makes a run say so if it meets anomalies too, which are preferred.
        header = replace(
            header,
            title=f"{header.title}, absolute dynamic topography",
            preference=(header.preference[0] - 1, header.preference[1]),
        )
    surveyed = [q for q in SUMMED if product.variables.get(q)] if options.survey else []
    return replace(
        header,
        recipe=recipe.used,
        corrected=recipe.finished,
        unedited=recipe.finished
        and not (product.corrected and product.edited and not recipe.lacking),
        absolute=recipe.absolute,
        raw_ionosphere=product.raw_ionosphere and "ionosphere" not in options.variables,
        unapplied=recipe.unapplied,
        warnings=warnings,
        fullness=len(recipe.own) + flags + high_rate,
        lacking=recipe.lacking,
        candidates={q: columns.candidates(q, with_values=True) for q in surveyed},
    )


def _check_unstated_unit(columns: Columns, recipe: Recipe, options: ReadOptions) -> None:
    source = recipe.used["anomaly"]
    if options.length_units or columns.file.units(source) not in ("", "1"):
        return
    sizes = np.abs(columns.values("anomaly", source))
    if np.count_nonzero(sizes > _LARGEST_USUAL_ANOMALY_M) > np.count_nonzero(sizes <= 1):
        raise UnreadableFileError(
            columns.file.path,
            f"its '{source}' states no unit, and is too large for metres; set input.length_units",
        )
    recipe.warnings["unit"] = (
        f"'{source}' states no unit, and was taken to be in metres; set input.length_units"
    )


def _placed(columns: Columns) -> list[Array]:
    places = columns.time_s, columns.latitude_deg, columns.longitude_deg
    known = np.isfinite(sum(places))
    return [values[known] for values in places]


def _warn_of_size(columns: Columns, recipe: Recipe) -> None:
    """No limit catches a wrong unit in an anomaly that its producer has edited."""
    source = recipe.used["anomaly"]
    sizes_m = np.abs(columns.values("anomaly", source)[:: 1 + len(columns) // 512])
    large = np.count_nonzero(sizes_m > LARGEST_USUAL_HEIGHT_M)
    if large > np.count_nonzero(sizes_m <= LARGEST_USUAL_HEIGHT_M):
        recipe.warnings["unit"] = (
            f"most of '{source}' is over {LARGEST_USUAL_HEIGHT_M} m, too much for the sea; check "
            "its attributes `units` and `scale_factor`"
        )


def _warn_of_lost_gps_orbit(product: Product, recipe: Recipe) -> None:
    source = recipe.used.get("anomaly" if recipe.finished else "altitude", "")
    own = source == recipe.own.get("anomaly" if recipe.finished else "altitude")
    if "GPS-OGDR" in product.title and own and "gps" not in source:
        recipe.warnings["no GPS orbit"] = (
            f"the heights rest on the onboard orbit of '{source}', which can be decimetres off, "
            "since this GPS-OGDR lacks its GPS orbit and anomaly; fetch it again with them"
        )


def _warn_of_editing(file: NetcdfFile, recipe: Recipe) -> None:
    if warning := unused_flags(file.shapes):
        recipe.warnings["unused flags"] = f"{warning}, or describe them under [products]"
    elif "ssha" in recipe.used["anomaly"].lower():  # the agencies' name for an unedited anomaly
        recipe.warnings["no flags"] = (
            f"bad heights may remain, since '{recipe.used['anomaly']}' comes with no flags by which "
            "to edit out land, ice and rain"
        )


def _warn_of_gaps(columns: Columns, recipe: Recipe) -> None:
    """Where files were joined, a variable that only some of them had is missing in the rest."""
    if columns.product.corrected or "anomaly" not in recipe.own:
        return
    at_sea = np.abs(columns.values("anomaly", recipe.own["anomaly"])) < LARGEST_USUAL_HEIGHT_M
    count = np.count_nonzero(at_sea)
    own = [q for q in SUMMED if q in recipe.own and recipe.own[q] == recipe.used.get(q)]
    terms = (
        {} if recipe.finished else {recipe.own[q]: columns.values(q, recipe.own[q]) for q in own}
    )
    gaps = {}
    sample = np.flatnonzero(at_sea)[::32]  # spares a sound file the look at each term
    if np.count_nonzero(np.isnan(sum(v[sample] for v in terms.values()))) > len(sample) / 25:
        gaps = {source: np.isnan(values) for source, values in terms.items()}
    for name, tests in columns.product.flags.items():
        for test in tests if name not in (*recipe.lacking, *columns.product.optional) else ():
            if (missing := columns.flag_gaps(test)) is not None:
                gaps[test.variable] = missing
    for source, missing in gaps.items():
        if (lost := np.count_nonzero(missing & at_sea)) > max(_FEWEST_GAPS, _GAP_SHARE * count):
            result = "give no height" if source in recipe.used.values() else "are not edited by it"
            recipe.warnings[f"gaps {source}"] = (
                f"'{source}' is missing in {lost:,} of the {count:,} records that have an anomaly, so "
                f"they {result}; if unlike files were joined, give them one by one"
            )


def _flags(columns: Columns, recipe: Recipe) -> dict[str, Array]:
    """The flags and the altimeter. Those that the file lacks are noted in the recipe."""
    product = columns.product
    flags: dict[str, Array] = {}
    for name, tests in product.flags.items():
        for test in tests:
            raised = columns.flag(name, test)
            if raised is not None:
                flags[name] = raised | flags[name] if name in flags else raised
            elif name not in product.optional:
                recipe.lacking.setdefault(name, test.variable)
    altimeter = np.full(len(columns), POSEIDON if product.poseidon else MAIN_ALTIMETER, np.uint8)
    for flag, code in (("side_b", TOPEX_SIDE_B), ("poseidon", POSEIDON)):
        if flag in flags:
            altimeter[flags.pop(flag) & (altimeter != POSEIDON)] = code
    return flags | {"altimeter": altimeter}


def _undo_corrections(
    columns: Columns,
    recipe: Recipe,
    fields: dict[str, Array],
    options: ReadOptions,
    to_topex_m: Array | float,
) -> Array:
    """The height behind a finished anomaly, so that its terms can be changed like any others."""
    height_m = fields.pop("anomaly").copy()
    measured = np.isfinite(height_m)
    for quantity, sign in (("altitude", 1), ("range", -1)):
        if quantity in fields:
            old_m = columns.values(quantity, recipe.own[quantity])
            height_m += sign * (fields.pop(quantity) - old_m)
    for term in filter(recipe.own.__contains__, TERMS):
        values_m = columns.values(term, recipe.own[term])
        values_m = values_m + to_topex_m if term == "mean_sea_surface" else values_m
        known_m = np.nan_to_num(values_m)
        if term in options.skip or term in options.variables:
            if measured.any() and not known_m.any() and term != "instrument_bias":
                raise already_corrected(columns, term)
            height_m += values_m  # where the old value is lost, so is the height
        elif known_m.any():
            height_m += known_m
            fields[term] = np.where(measured, known_m, values_m)
        else:
            del fields[term]  # a placeholder
    return height_m


def _to_topex_m(columns: Columns) -> Array | float:
    file = columns.file
    axis_m = next((a for key in AXIS_ATTRIBUTES if (a := file.attribute(key)) is not None), None)
    ellipsoid = columns.product.ellipsoid if axis_m is None else ellipsoid_of_axis(float(axis_m))
    if ellipsoid is None:
        raise UnreadableFileError(
            file.path, f"its ellipsoid, of axis {axis_m} m, is neither T/P's nor WGS84"
        )
    if ellipsoid == "topex":
        return 0.0
    # A record without a position still has an anomaly, from which the shift cancels.
    return height_to_topex_m(np.nan_to_num(columns.latitude_deg), ellipsoid)
