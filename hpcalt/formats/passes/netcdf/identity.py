"""What a netCDF file says of its mission, its processing and its pass."""

import re

from hpcalt.formats.netcdf_variables import NetcdfFile
from hpcalt.formats.passes.netcdf.recognition import PLAIN_TABLE
from hpcalt.records import FINAL, INTERIM, NEAR_REAL_TIME, Header
from hpcalt.tables.products import Product

# By words of a file's title, or of its name.
_TIMELINESS = (
    (
        r"OGDR|Near Real Time|_NR_|(^|\n)(NRT\b|nrt_)|_ODR_|_SIR_NOP",
        NEAR_REAL_TIME,
        "near real time",
    ),
    (r"IGDR|Short Time Critical|_ST_|_IDR_|_SIR_IOP", INTERIM, "interim"),
)
_TITLES = ("title", "product_name", "Product_File_Name")
_MISSION_ATTRIBUTES = ("Mission_Name", "platform", "mission", "satellite")


def header_of(file: NetcdfFile, name: str, product: Product) -> Header:
    """The header, with no recipe yet."""
    timeliness, baseline = _baseline(file, product)
    rank = 100 * timeliness + product.priority
    if name == PLAIN_TABLE:  # like a text table, it yields to every product
        rank = timeliness - FINAL - 1
    elif not (product.corrected or baseline or any(map(file.text, _TITLES))):
        rank = 100 * NEAR_REAL_TIME + product.priority  # a copy that has lost its attributes
    return Header(
        format=name,
        title=product.title,
        mission=_mission(file, product),
        baseline=baseline,
        # "T" is the agencies' test standard, which comes before "a".
        preference=(rank, re.sub(r"^T\b", "0", baseline).lower()),
        recipe={},
        default_mission=product.mission,
        on_reference_track=product.on_reference_track,
        simulated="simulated by hpcalt" in file.text("history"),
        timeliness=timeliness,
        stated_pass=_stated_pass(file),
    )


def _mission(file: NetcdfFile, product: Product) -> str:
    if product.mission_in_name and (named := re.search(product.mission_in_name, file.path.name)):
        return named[named.lastindex or 0]
    keys = [product.mission_attribute]
    if keys == ["mission_name"] and not product.mission:
        keys += _MISSION_ATTRIBUTES
    return next(filter(None, map(file.text, filter(None, keys))), "")


def _baseline(file: NetcdfFile, product: Product) -> tuple[int, str]:
    stated = [file.text(key) for key in product.baseline_attributes]
    words = [text.removeprefix("Processing Baseline ") for text in stated]
    # CNES's standard is a letter in the file's name, which only the grouped products also state.
    if letter := re.fullmatch(r"([A-Z]) v[\d.]+", "".join(words)):
        words = [letter[1] if letter[1] == "T" else letter[1].lower()]
    elif letter := re.search(r"_2P([A-Za-z])[PS]\d{3}_", file.path.name):
        words = [letter[1]]
    titles = [file.text(key) for key in _TITLES]
    if product.corrected and file.path.name.startswith("nrt_"):
        titles.append(file.path.name)
    for pattern, timeliness, label in _TIMELINESS:
        if re.search(pattern, "\n".join(titles)):
            return timeliness, " ".join(filter(None, [*words, label]))
    return FINAL, " ".join(filter(None, words))


def _stated_pass(file: NetcdfFile) -> tuple[int, int] | None:
    for keys in (("cycle_number", "pass_number"), ("Cycle_Number", "Pass_Number")):
        cycle, number = map(file.text, keys)
        if cycle.isdecimal() and number.isdecimal():
            return int(cycle), int(number)
    return None
