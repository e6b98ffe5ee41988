"""The facts of a report in words, as rows of a title and its text: for `run`, `info` and the page."""

from collections.abc import Sequence
from pathlib import Path

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report
from sarproc.datatypes.echoes import NO_DATE

_MOST_LISTED = 6  # Only this many steps of gain are listed.
# In the order in which they are worth opening.
_FILES_TO_OPEN = {
    "report.html": "in a browser",
    "image.tif": "in QGIS",
    "quicklook.png": "in any viewer",
    "slc.h5": "with xarray",
    "signal.h5": "with xarray",
    "report.json": "in an editor",
}

Rows = list[tuple[str, str]]


def headlines(found: report.Findings) -> Rows:
    """Return the rows that a user asks for first."""
    rows = [("Scene", scene_in_words(found))] if found.sensor and found.raw else []
    if found.raw and has_date(found):
        rows.append(("When", f"{found.raw.start_time[:19].replace('T', ' ')} UTC"))
    if scene := found.scene:
        near_deg, far_deg = scene.incidence_deg
        along_m, across_m = map(_distance, scene.size_m)
        rows.append(
            ("Where", f"centred on {place_in_words(scene)}, seen at {near_deg:.1f}° to {far_deg:.1f}° of incidence")
        )
        rows.append(("Size", f"{along_m} along track by {across_m} across"))
        rows.append(("Resolution", _resolution(found)))
    elif found.image and not found.attitude:
        rows.append(("Where", "unknown, since there is no orbit"))
    if grid := found.map:
        rows.append(("Map", f"{grid.width} by {grid.height} pixels of {grid.spacing_m:g} m, in {grid.crs_name}"))
    if found.location:
        rows.append(("Location", location_in_words(found.location)))
    if found.location and found.location.assumptions:
        rows.append(("Assumed", "; ".join(found.location.assumptions)))
    return rows + ([("Warning", warning) for warning in found.warnings] or [("Warnings", "none")])


def has_date(found: report.Findings) -> bool:
    return bool(
        found.raw and (found.raw.time_is_reliable or not found.raw.start_time.startswith(f"{NO_DATE:%Y-%m-%d}"))
    )


def files_to_open(product: Path, files: Sequence[str]) -> Rows:
    """`product` is the folder that holds these `files`, or a file in it."""
    folder = product if product.is_dir() else product.parent
    uses = [f"{folder / name} {use}" for name, use in _FILES_TO_OPEN.items() if name in files]
    return [("Open", ", or ".join(uses[:2]))] if uses else []


def scene_in_words(found: report.Findings) -> str:
    assert found.sensor and found.raw
    radar = f"{found.sensor.name} {'+'.join(found.raw.polarizations or [found.raw.polarization or ''])}".strip()
    return f"{radar}, {found.scene.direction} pass, looking {found.sensor.look_side}" if found.scene else radar


def place_in_words(scene: report.SceneSection) -> str:
    longitude, latitude = scene.centre_deg
    return f"{abs(latitude):.3f}° {'S' if latitude < 0 else 'N'}, {abs(longitude):.3f}° {'W' if longitude < 0 else 'E'}"


def resolution_on_map(found: report.Findings) -> tuple[float, float]:
    """Return the metres along track and across. Looks are counted in cells of a whole aperture."""
    assert found.scene and found.map and found.image
    along_m, across_m = found.scene.resolution_m
    cells = max(found.map.looks * (found.image.aperture_share or 1), 1)
    return max(cells * along_m, found.map.spacing_m), max(across_m, found.map.spacing_m)


def _resolution(found: report.Findings) -> str:
    assert found.scene
    along_m, across_m = found.scene.resolution_m
    of_slc = f"{_distance(along_m)} along track by {_distance(across_m)} across"
    if found.map is None:
        return of_slc
    on_map = " by ".join(map(_distance, resolution_on_map(found)))
    return f"{on_map} on the map; the complex image has {of_slc}"


def details(found: report.Findings) -> Rows:
    """Return the rows that say what each stage found."""
    rows = []
    if raw := found.raw:
        rows.append(
            ("Echoes", f"{raw.lines} lines of {raw.samples} samples" + f" from {raw.start_time}" * has_date(found))
        )
    if found.cleaning:
        rows += _receiver(found.cleaning)
    if doppler := found.doppler:
        sure = "given" if doppler.confidence is None else f"confidence {doppler.confidence:.2%}"
        rows.append(("Doppler centroid", f"{doppler.mid_centroid_hz:.1f} Hz; ambiguity {doppler.ambiguity}, {sure}"))
    if found.attitude:
        rows += [(name.title(), _angle(found.attitude, name)) for name in ("roll", "pitch", "yaw")]
    if image := found.image:
        velocity = f"an effective velocity of {found.sqrt_omega_m_per_s:.2f} m/s"
        focus = f"{velocity}, height {image.height_m:g} m, band {image.bandwidth_hz:.0f} Hz"
        size = f"{image.lines} lines of {image.samples} samples"
        rows.append(("SLC", size + f" from {image.start_time}" * has_date(found)))
        rows.append(("Focused for", focus))
    if grid := found.map:
        rows.append(
            (
                "Values",
                f"{grid.scale}; looks: {grid.looks}; radiometry: {grid.radiometry}" + ", levelled" * grid.levelled,
            )
        )
    for section in found.corrections():
        made = section.correction
        if made.moves_orbit:
            moves = f"{made.along_m:.1f} m along track, {made.across_m:.1f} m across, {made.radial_m:.1f} m in radius"
            rows.append(("Orbit moved", moves))
        else:
            rows.append(
                ("Timing corrected", f"the clock by {1000 * made.time_s:+.2f} ms, the range by {made.range_m:+.1f} m")
            )
    return rows + [("Note", note) for note in found.notes or ()]


def _receiver(cleaning: report.CleaningSection) -> Rows:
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


def location_in_words(location: report.LocationSection) -> str:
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


def _angle(attitude: report.AttitudeSection, name: str) -> str:
    if attitude.estimate:
        return f"{attitude.angle(name)[0]:.3f}° given; from the echoes: {_measured(attitude.estimate, name)}"
    return _measured(attitude, name)


def _measured(angles: report.Angles, name: str) -> str:
    value, sigma = angles.angle(name)
    return "not measurable" if value is None else f"{value:.3f}° ± {sigma:.3f}°"
