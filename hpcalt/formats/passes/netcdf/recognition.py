"""Which product a netCDF file is: whole, cut down or flattened, or else a plain table."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.netcdf_variables import SPELLINGS, NetcdfFile, stored_name
from hpcalt.formats.source import ForeignNetcdfError, ReadOptions, first_available, terms_of
from hpcalt.tables.columns import TOPOGRAPHY_NAMES, USUAL_NAMES
from hpcalt.tables.products import Product

PLAIN_TABLE = "netcdf_table"
_ENOUGH_VARIABLES = 6  # of a product's, to know a file by them alone
_NAMED_IN_MESSAGE = 12
_STANDARD_NAMES = {
    "time": "time",
    "latitude": "latitude",
    "longitude": "longitude",
    "anomaly": "sea_surface_height_above_sea_level",
}


class _Match(NamedTuple):
    name: str
    product: Product
    spelling: str = "as_is"
    readable: bool = False  # it has times, positions and heights
    certain: bool = False  # it has that product's anomaly, and many more of its variables


def recognise(file: NetcdfFile, options: ReadOptions) -> tuple[str, Product]:
    """The product's name and its table as it holds for this file, whose names are set to match."""
    name, product = _find(file, options)
    file.length_units = product.length_units
    product = _with_variants(file, product)
    chosen = str(options.columns.get("anomaly", ""))
    if product.corrected and chosen and file.has(chosen):
        absolute = chosen.lower() in TOPOGRAPHY_NAMES
        anomaly = product.variables | {"anomaly": () if absolute else (chosen,)}
        product = product.model_copy(update={"variables": anomaly, "topography": (chosen,)})
    return name, product


def _find(file: NetcdfFile, options: ReadOptions) -> tuple[str, Product]:
    suspect = None
    for name, product in options.products.items():
        file.group = product.group
        if all(map(file.has, product.detect)) and time_variable(file, product):
            heights = (*product.variables.get("anomaly", ()), *product.topography)
            placed = file.has(product.latitude) and file.has(product.longitude)
            if placed and (not product.corrected or first_available(file, heights)):
                return name, product
            suspect = suspect or _Match(name, product)
    if renamed := _with_usual_places(file, options):
        return renamed
    match = _likeliest(file, options.products.items()) or suspect
    if not (match and (match.readable or (match.certain and not options.columns))):
        file.group = ""
        try:
            return PLAIN_TABLE, _plain_table(file, options)
        except UnreadableFileError:
            if match is None:
                raise
    # A file that is of a product but lacks something is refused later, in that product's terms.
    file.group, file.spelling = match.product.group, match.spelling
    return match.name, match.product


def _with_usual_places(file: NetcdfFile, options: ReadOptions) -> tuple[str, Product] | None:
    """A whole product whose user has renamed its time or position, as `lat` to `latitude`."""
    for name, product in options.products.items():
        file.group = product.group
        if product.corrected or not all(map(file.has, product.detect)):
            continue
        places = {
            role: next(filter(file.has, (getattr(product, role), *USUAL_NAMES[role])), None)
            for role in ("time", "latitude", "longitude")
        }
        if all(places.values()):
            return name, product.model_copy(update=places)
    return None


def time_variable(file: NetcdfFile, product: Product) -> str | None:
    """The variable of a product's times that a file has."""
    held = [name for name in (product.time, *product.other_times) if file.has(name)]
    if len(held) > 1:  # a bare dimension may bear the first name
        held.sort(key=lambda name: not file.text("units", name))
    return held[0] if held else None


def _likeliest(file: NetcdfFile, products: Iterable[tuple[str, Product]]) -> _Match | None:
    """The product and spelling that explain most of a file."""
    best: tuple[Any, ...] = ()
    found = None
    for name, product in products:
        signed = any(re.search(text, file.text(key)) for key, text in product.signature.items())
        for spelling in SPELLINGS if product.group else SPELLINGS[:1]:
            places = (product.time, *product.other_times, product.latitude)
            if not any(stored_name(n, product.group, spelling) in file.shapes for n in places):
                continue

            def has(
                choices: Iterable[str], at: tuple[str, str] = (product.group, spelling)
            ) -> bool:
                return any(
                    all(stored_name(name, *at) in file.shapes for _, name in terms_of(choice))
                    for choice in choices
                )

            held = {quantity for quantity, choices in product.variables.items() if has(choices)}
            held |= {quantity for quantity, choices in product.preferred.items() if has(choices)}
            held |= {"anomaly"} if has(product.topography) else set()
            flags = sum(has(t.variable for t in tests) for tests in product.flags.values())
            # Finished anomalies share their variables' names with many a plain table.
            telling = len(held) + flags >= _ENOUGH_VARIABLES and not product.corrected
            if not (telling or (signed and held)):
                continue
            placed = has([product.latitude]) and has([product.longitude])
            placed &= has((product.time, *product.other_times))
            readable = placed and ("anomaly" in held or {"altitude", "range"} <= held)
            # In doubt the lower priority, so that a cut cannot displace a whole file.
            score = (readable, signed, len(held) + flags, -product.priority)
            if score > best:
                certain = telling and "anomaly" in held
                best, found = score, _Match(name, product, spelling, readable, certain)
    return found


def _with_variants(file: NetcdfFile, product: Product) -> Product:
    stated: dict[str, str] = {}
    for variant in product.variants:
        if variant.attribute not in stated:
            variable, _, key = variant.attribute.rpartition(":")
            held = not variable or file.has(variable)
            stated[variant.attribute] = file.text(key, variable or None) if held else ""
        if re.search(variant.matches, stated[variant.attribute]):
            changes = {
                "variables": product.variables | variant.variables,
                "flags": product.flags | variant.flags,
                "poseidon": product.poseidon or variant.poseidon,
            }
            for key in ("title", "priority", "on_reference_track"):
                if getattr(variant, key) is not None:
                    changes[key] = getattr(variant, key)
            product = product.model_copy(update=changes)
    return product


def _plain_table(file: NetcdfFile, options: ReadOptions) -> Product:
    """A table for a file with a time, a position and an anomaly, under any names."""
    found = {role: _column(file, role, options) for role in USUAL_NAMES}
    topography = None if found["anomaly"] else _named(file, TOPOGRAPHY_NAMES)
    height = found["anomaly"] or topography
    needed = {role: found[role] for role in ("time", "latitude", "longitude")} | {"anomaly": height}
    lengths = {_length(file.shapes[name]) for name in needed.values() if name}
    absent = [role for role, name in needed.items() if not name]
    if absent or len(lengths) > 1 or None in lengths:
        raise _no_table(file, absent, len(lengths) == 1 and None not in lengths)
    if "mission" in options.columns and str(options.columns["mission"]) in file.shapes:
        raise UnreadableFileError(
            file.path,
            "a column of missions is read in text tables only; write a file for each mission, with "
            "its name in the global attribute 'mission_name'",
        )
    return Product(
        title="a plain netCDF table",
        detect=(str(height),),
        **{role: needed[role] for role in ("time", "latitude", "longitude")},  # type: ignore[arg-type]
        length_units=options.length_units or "m",  # type: ignore[arg-type]
        time_units="mjd" if "mjd" in str(found["time"]).lower() else options.time_units,
        variables={"anomaly": () if topography else (str(height),)},
        topography=(topography,) if topography else (),
        cycle=found["cycle"] or "",
        pass_number=found["pass_number"] or "",
        edited=False,
    )


def _length(shape: tuple[int, ...]) -> int | None:
    """The length of a list, which may have further dimensions of one; None for a grid."""
    long = [size for size in shape if size != 1]
    return None if len(long) > 1 else long[0] if long else 1


def _column(file: NetcdfFile, role: str, options: ReadOptions) -> str | None:
    # A name that this file lacks may be meant for other tables of the input.
    given = options.columns.get(role)
    if isinstance(given, str) and (name := _named(file, [given.lower().lstrip("/")])):
        return name
    if role == "anomaly" and isinstance(given, str):
        return None  # another height than the one asked for would be a silent error
    by_standard = (
        name
        for name in file.shapes
        if file.text("standard_name", name) == _STANDARD_NAMES.get(role) and "tai" not in name
    )
    return _named(file, USUAL_NAMES[role]) or next(by_standard, None)


def _named(file: NetcdfFile, wanted: Iterable[str]) -> str | None:
    by_depth = sorted(file.shapes, key=lambda path: path.count("/"))
    matches = (
        path
        for name in wanted
        for path in by_depth
        if name in (path.lower(), path.lower().rpartition("/")[2])
    )
    return next(matches, None)


def _no_table(file: NetcdfFile, absent: list[str], is_list: bool) -> UnreadableFileError:
    start = "it is netCDF, but of no product that hpcalt knows"
    if is_list and (len(absent) <= 2 or "anomaly" not in absent):
        example = ", ".join(f'{role} = "NAME"' for role in absent)
        return UnreadableFileError(
            file.path,
            f"{start}, and as a plain table it has no {' or '.join(absent)} that hpcalt can find "
            f"among {listed(file.shapes)}; set input.columns = {{ {example} }}, or describe it "
            "under [products] in the config",
        )
    return ForeignNetcdfError(
        file.path,
        f"{start}, and no list of times, positions and anomalies (it has {listed(file.shapes)}); "
        "set input.columns, describe it under [products] in the config, or move it away",
    )


def listed(names: Iterable[str]) -> str:
    """Some variables' names, for a message."""
    quoted = [f"'{name}'" for name in names]
    more = len(quoted) - _NAMED_IN_MESSAGE
    return (", ".join(quoted[:_NAMED_IN_MESSAGE]) or "none") + f" and {more} more" * (more > 0)
