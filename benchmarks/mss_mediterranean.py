"""Accuracy of `hpcalt mss` on a simulated Mediterranean.

    python -m benchmarks.mss_mediterranean DIR

Takes about ten minutes on one core and 1.3 GB in DIR, where it leaves the surface and its maps.
Exits with 1 if a target is missed.
"""

import logging
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcalt.workflows.mss import estimate_mss

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mss_missions import misses, rms, simulate, steps_across

REGION = (-6, 36, 30, 46)
IONIAN = (17, 21, 33, 36)


def stripes(folder: Path, runs: list[Path]) -> dict[str, float]:
    """Leave the orbit error in the passes, so that the noise model alone must deal with it."""
    path, data = folder / "stripes.nc", folder / "geodetic/data"
    figure = Figure(figsize=(12, 3.6), dpi=80, layout="compressed")
    panels, miss_cm = figure.subplots(1, 3, sharey=True), {}

    def draw(axes: Any, kind: str, **options: Any) -> tuple[list[dict[str, Any]], Any]:
        summary = estimate_mss(
            runs, path, geodetic=data, region=IONIAN, adjust=False, maps=False, **options
        )
        miss = 100 * misses(path, folder / "topex")[0]
        miss_cm[kind] = rms(miss)
        axes.set(title=f"Along-track error {kind}\n{miss_cm[kind]:.1f} cm rms", xlabel="°E")
        look = {"vmin": -8, "vmax": 8, "origin": "lower", "extent": IONIAN, "aspect": 1.2}
        return summary["data_sets"], axes.imshow(miss, "RdBu_r", **look)

    data_sets, shown = draw(panels[2], "modelled")
    draw(panels[1], "taken as white", along_track_error=False)
    draw(panels[0], "ignored", noise_cm={d["name"]: (d["white_cm"], 0, 0) for d in data_sets})
    panels[0].set_ylabel("°N")
    figure.colorbar(shown, ax=panels, label="estimate minus simulated truth (cm)", extend="both")
    figure.savefig(folder / "stripes.png")
    return miss_cm


def main(folder: Path) -> bool:
    runs = simulate(folder, REGION)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    began = time.process_time()
    estimate_mss(runs, folder / "mss.nc", geodetic=folder / "geodetic/data", region=REGION)
    print(f"CPU time of the estimate: {time.process_time() - began:.0f} s")
    logging.disable(logging.WARNING)
    return meets_targets(folder, runs)


def meets_targets(folder: Path, runs: list[Path]) -> bool:
    miss_m, error_m = misses(folder / "mss.nc", folder / "topex")
    spread, steps_m = float((miss_m / error_m).std()), steps_across(miss_m)
    print(f"miss: {100 * rms(miss_m):.2f} cm rms, mean {100 * float(miss_m.mean()):.2f} cm")
    print(f"largest miss: {100 * float(np.abs(miss_m).max()):.1f} cm")
    print(f"formal error: {100 * rms(error_m):.2f} cm rms; miss / error has a std of {spread:.2f}")
    for border, step_m in steps_m.items():
        print(f"step of the miss between neighbours, border {border}: {100 * step_m:.2f} cm rms")
    miss_cm = stripes(folder, runs)
    for kind, one_cm in miss_cm.items():
        print(f"unadjusted passes, along-track error {kind}: {one_cm:.2f} cm rms")
    return (
        rms(miss_m) < 0.03
        and 0.8 <= spread <= 1.25
        and max(steps_m.values()) < 1.25 * steps_m["none"]
        and miss_cm["modelled"] < 0.75 * min(miss_cm["taken as white"], miss_cm["ignored"])
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(0 if main(Path(sys.argv[1])) else 1)
