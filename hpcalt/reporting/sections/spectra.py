"""Wavenumber spectra by band of latitude and by altimeter, with slopes and noise levels."""

from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import estimate, number
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.track_scan import TrackSums
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.spectra import (
    BANDS,
    SLOPE_WAVELENGTHS_KM,
    Spectrum,
    spectra_by_altimeter,
)

_MOST_NOISE_CM = 5
_AXES = "wavelength (km)", "cm² / (cycle/km)"


def write(sheet: Sheet, run: Finished, totals: TrackSums) -> None:
    sums = {band: totals.spectra[band] for band in BANDS if band in totals.spectra}
    found = {band: spectra_by_altimeter(own) for band, own in sums.items()}
    single = {band: _named(run.altimeters, own[0]) for band, own in found.items() if own[0]}
    if not single:
        return sheet.skip("spectra", f"they take 128 points in a row, {run.depth_rule}")
    repeats = all(own[2] for own in found.values() if own[0])
    length = 2 * len(next(iter(next(iter(single.values())).values())).density)
    sheet.text(
        f"Spectra of despiked, unfiltered stretches of {length} points, with 95% intervals that take "
        "one profile in three for independent. "
        + (
            "They come from differences between cycles, so no mean surface enters them. In a short "
            "record, long waves look weaker for an altimeter whose cycles lie close together."
            if repeats
            else "Without repeats they are of the heights as they stand, errors of the mean sea "
            "surface included."
        )
    )
    _draw(sheet, "spectra", "The spectrum of each altimeter's heights.", single)
    pairs = {band: _named(run.pairs, own[1]) for band, own in found.items() if own[1]}
    if any(len(own) > 1 for own in pairs.values()):
        caption = "Of differences between cycles, which hold the variance of both."
        _draw(sheet, "difference_spectra", caption, pairs)

    rows: list[dict[str, Any]] = [
        {"band": band, "altimeter": name, "profiles": int(own.profiles), "slope": own.slope()}
        | {"plateau_cm": 100 * own.plateau_m(), "noise_cm": 100 * own.noise_m()}
        for band, spectra in single.items()
        for name, own in spectra.items()
    ]
    shortest, longest = SLOPE_WAVELENGTHS_KM
    sheet.table(
        "Slopes and noise",
        ("Band", "Altimeter", "Profiles", f"Slope, {shortest}-{longest} km", "Plateau (cm)", "Noise (cm)"),
        (
            (row["band"], row["altimeter"], f"{row['profiles']:,}", estimate(row["slope"]),
             number(row["plateau_cm"]), number(row["noise_cm"]))
            for row in rows
        ),
        text_columns=2,
    )  # fmt: skip
    sheet.text(
        "The slope is that of the spectrum less its noise. The plateau is the white noise that the "
        "shortest wavelengths show; the noise is that of a one-second height before interpolation "
        "to the track smoothed it."
    )
    sheet.records("spectral_fits", rows)
    noise_cm = {}
    for name in run.altimeters:
        if own := [
            (row["noise_cm"] ** 2, row["profiles"]) for row in rows if row["altimeter"] == name
        ]:
            variance, weight = np.array(own).T
            noise_cm[name] = np.sqrt(np.average(variance, weights=weight))
    sheet.results(fits=rows, noise_cm=noise_cm)
    sheet.check(
        "Noise",
        "; ".join(f"{name} {number(cm)} cm" for name, cm in noise_cm.items()) + " in one second",
        f"at most {_MOST_NOISE_CM} cm",
        max(noise_cm.values()) <= _MOST_NOISE_CM,
    )


def _named(names: tuple[str, ...], spectra: dict[int, Spectrum]) -> dict[str, Spectrum]:
    return {names[k]: spectrum for k, spectrum in spectra.items()}


def _draw(sheet: Sheet, name: str, caption: str, bands: dict[str, dict[str, Spectrum]]) -> None:
    panels = []
    columns: dict[str, list[Any]] = {}
    for band, spectra in bands.items():
        lines = []
        for colour, (label, spectrum) in enumerate(spectra.items()):
            wavelength_km, density = 1 / spectrum.cycles_per_km, spectrum.cm2_per_cycle_per_km
            low, high = (density * factor for factor in spectrum.interval())
            lines.append(Line(label, wavelength_km, density, colour, "-", (low, high)))
            table: dict[str, Array | list[str]] = {
                "band": [band] * len(density),
                "altimeter": [label] * len(density),
                "wavelength_km": wavelength_km,
                "density_cm2_per_cycle_per_km": density,
                "low": low,
                "high": high,
            }
            for key, values in table.items():
                columns.setdefault(key, []).extend(values)
        south, north = BANDS[band][-1]
        title = f"{band.capitalize()}, " + (
            f"within {north}°" if south < 0 else f"{south}° to {north}°"
        )
        panels.append(Panel(title, *_AXES, lines, log_x=True, log_y=True, reversed_x=True))
    sheet.csv(name, columns)
    sheet.lines(name, caption, panels, columns=2, height_px=320)
