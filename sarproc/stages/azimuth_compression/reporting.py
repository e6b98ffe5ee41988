"""Azimuth compression's sections of the report."""

import numpy as np

from sarproc.base import times
from sarproc.datatypes import location, report
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.nominal_beam import NominalBeam
from sarproc.datatypes.report import rounded
from sarproc.datatypes.scene import scene_of
from sarproc.geometry import isodoppler, range_history, rdr2geo

_PLOTTED_RANGES = 9  # Chosen: the lines are nearly straight.
_ROUND_HZ = 10  # Chosen: isodoppler lines lie at multiples of this, about a third of the band apart.


def sections(geometry: ImageGeometry, nominal: NominalBeam) -> report.Sections:
    return report.Sections(
        sqrt_omega_m_per_s=round(float(np.sqrt(geometry.mid_omega)), 3),
        image=report.ImageSection(
            lines=geometry.lines,
            samples=geometry.samples,
            start_time=times.iso(geometry.epoch, geometry.start_time),
            near_range_m=geometry.near_range,
            height_m=geometry.height,
            height_is_assumed=nominal.terrain.height_is_assumed,
            bandwidth_hz=geometry.bandwidth,
            range_bandwidth_hz=geometry.range_bandwidth,
            velocity_offset_m_per_s=geometry.velocity_offset,
        ),
        scene=scene_of(geometry, geometry.height),
        location=location.of_image(nominal.uncertainty, geometry, nominal.terrain),
        beam_lines=_beam_lines(geometry),
    )


def _beam_lines(geometry: ImageGeometry) -> report.BeamLines:
    beam = geometry.beam
    time = geometry.mid_time
    ranges = geometry.slant_range(np.linspace(0, geometry.samples - 1, _PLOTTED_RANGES))
    points = rdr2geo(beam.orbit, time, ranges, geometry.height, beam.side)
    betas_deg = geometry.sensor.beam_line_deg * np.array([-1.0, 0.0, 1.0])
    lit_at = beam.crossing(points, time, np.radians(betas_deg)[:, None])

    step_hz = _ROUND_HZ * max(round(geometry.bandwidth / (3 * _ROUND_HZ)), 1)
    centroid_hz = float(geometry.tables.centroid_at(time, geometry.mid_range))
    hz = step_hz * (round(centroid_hz / step_hz) + np.arange(-2, 3))
    etas, migrated = isodoppler(
        beam.orbit, time, ranges, hz[:, None], geometry.sensor.wavelength, geometry.height, beam.side
    )
    return report.BeamLines(
        beam=_lines(betas_deg, lit_at - time, range_history(beam.orbit, points, lit_at)),
        isodoppler=_lines(hz, etas, migrated),
    )


def _lines(values: np.ndarray, etas: np.ndarray, ranges: np.ndarray) -> list[report.SignalMemoryLine]:
    return [
        report.SignalMemoryLine(value=round(value, 4), eta_s=rounded(eta, 5), slant_range_m=rounded(slant_range, 1))
        for value, eta, slant_range in zip(values.tolist(), etas, ranges, strict=True)
    ]
