"""The main facts of a report, in words, for the page and for `sarproc info`."""

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report

_MOST_LISTED = 6  # Chosen: steps of gain.


def summary(found: report.Findings) -> list[tuple[str, str]]:
    """Rows of a title and its text."""
    rows = []
    if found.sensor and (raw := found.raw):
        rows.append(("Sensor", f"{found.sensor.name} {raw.polarization or ''}".strip()))
        rows.append(("Echoes", f"{raw.lines} lines of {raw.samples} samples from {raw.start_time}"))
    if found.cleaning:
        rows += _receiver(found.cleaning)
    if doppler := found.doppler:
        sure = "given" if doppler.confidence is None else f"confidence {doppler.confidence:.2%}"
        rows.append(("Doppler centroid", f"{doppler.mid_centroid_hz:.1f} Hz; ambiguity {doppler.ambiguity}, {sure}"))
    if found.attitude:
        rows += [(name.title(), _angle(found.attitude, name)) for name in ("roll", "pitch", "yaw")]
    if image := found.image:
        focus = f"√Ω {found.sqrt_omega_m_per_s:.2f} m/s, height {image.height_m:g} m, band {image.bandwidth_hz:.0f} Hz"
        rows.append(("SLC", f"{image.lines} lines of {image.samples} samples from {image.start_time}"))
        rows.append(("Focused for", focus))
    if grid := found.map:
        rows.append(("Map", f"{grid.crs_name}; {grid.width} by {grid.height} pixels of {grid.spacing_m:g} m"))
        rows.append(("Values", f"{grid.scale}; looks: {grid.looks}; radiometry: {grid.radiometry}"))
    for along, across, radial, *_ in found.corrections():
        rows.append(("Orbit moved", f"{along:.1f} m along track, {across:.1f} m across, {radial:.1f} m in radius"))
    if found.location:
        rows.append(("Location", location_in_words(found.location)))
    return rows + [("Note", note) for note in found.notes or ()]


def _receiver(cleaning: report.Cleaning) -> list[tuple[str, str]]:
    rows = []
    if cleaning.interference_lines:
        rows.append(
            ("Interference", f"in {cleaning.interference_lines} lines; {cleaning.interference_share:.2%} of the echoes")
        )
    if cleaning.repeating_signal_db is not None:
        rows.append(("Repeating signal", f"{cleaning.repeating_signal_db:+.1f} dB against the echoes"))
    if steps := cleaning.gain_steps:
        listed = ", ".join(f"{step.step_db:+.1f} dB at line {step.line}" for step in steps[:_MOST_LISTED])
        rows.append(("Steps of gain", listed + (f"; {len(steps)} in all" if len(steps) > _MOST_LISTED else "")))
    return rows


def location_in_words(location: report.Location) -> str:
    """How well a product is placed, and why."""
    parts = {
        f"orbit ({location.orbit})" if location.orbit else "orbit": location.orbit_m,
        "clock": location.clock_m,
        "range bias": location.range_bias_m,
        location.placed_by.replace("_", " ") if location.placed_by != "orbit" else "fit": location.fit_m,
        "height": location.height_m,
    }
    known = ", ".join(f"{name} {_distance(metres)}" for name, metres in parts.items() if metres)
    unknown = ", ".join(name for name, metres in parts.items() if metres is None)
    if not unknown:
        return f"good to about {_distance(location.known_error_m)}: {known}"
    if not known:
        return f"its error is unknown, as is that of each part: {unknown}"
    return f"no better than {_distance(location.known_error_m)}: {known}; unknown: {unknown}"


def _distance(metres: float) -> str:
    rounded = float(f"{metres:.2g}")
    return f"{rounded / KILOMETRE:g} km" if rounded >= KILOMETRE else f"{rounded:g} m"


def _angle(attitude: report.Attitude, name: str) -> str:
    if attitude.estimate:
        return f"{attitude.angle(name)[0]:.3f}° given; from the echoes: {_measured(attitude.estimate, name)}"
    return _measured(attitude, name)


def _measured(angles: report.Angles, name: str) -> str:
    value, sigma = angles.angle(name)
    return "not measurable" if value is None else f"{value:.3f}° ± {sigma:.3f}°"
