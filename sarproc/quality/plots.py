"""Pictures of point-target responses."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sarproc.quality.assessment import Assessment

_MOST_NAMED = 10  # Chosen: as many as there are colours.


def plot_assessment(assessment: Assessment, path: Path) -> None:
    """Cuts in azimuth and range, and location errors, of all measured targets."""
    figure = Figure((13, 4.2), layout="constrained")
    *cut_axes, errors = figure.subplots(1, 3)
    for target in assessment.targets:
        if target["name"] in assessment.cuts and not target.get("fault"):
            for axes, cut in zip(cut_axes, assessment.cuts[target["name"]], strict=True):
                axes.plot(cut.offsets, 10 * np.log10(cut.power), linewidth=0.8)
            errors.plot(
                target["ground_range_error_m"], target["azimuth_error_m"], "o", label=target["name"].replace("$", r"\$")
            )
    for axes, title, unit in zip(cut_axes, ("Azimuth", "Range"), ("lines", "samples"), strict=True):
        axes.set(title=title, xlabel=f"{unit} from the peak", ylabel="dB", ylim=(-45, 1))
        axes.grid(alpha=0.3)
    errors.plot(0, 0, "k+")
    errors.set(title="Location error in slc.h5", xlabel="ground range, m", ylabel="along track, m")
    errors.axis("equal")
    errors.grid(alpha=0.3)
    if 0 < len(assessment.cuts) <= _MOST_NAMED:
        figure.legend(loc="outside right center", fontsize="small")
    figure.savefig(path, dpi=110)
