"""Keeping only that part of the image which shows the area that was asked for."""

from dataclasses import replace

import numpy as np

from sarproc.datatypes.area import ATTITUDE_ALLOWANCE, Area, outside_area
from sarproc.datatypes.nominal_beam import NominalBeam
from sarproc.datatypes.pointing import Pointing
from sarproc.geometry import earth
from sarproc.geometry.locating import rdr2geo
from sarproc.stages.azimuth_compression.beam_lines import Layout

_SPARE_PIXELS = np.array([[-64, 64], [-16, 16]])  # Chosen: lines and samples, for the looks and the interpolation.


def cropped(layout: Layout, area: Area) -> Layout:
    """Raises OutsideArea."""
    geometry = layout.geometry
    beam = geometry.beam
    sensor = geometry.sensor

    def abeam(time: np.ndarray, slant_range: np.ndarray) -> np.ndarray:
        return rdr2geo(beam.orbit, time, slant_range, geometry.height, beam.side)

    whole = geometry.time([0, geometry.lines]), geometry.slant_range([0, geometry.samples])
    times, ranges = area.seen_at(beam.orbit, abeam, *whole)
    pixels = np.array(
        [(times - geometry.start_time) * sensor.prf_hz, (ranges - geometry.near_range) / sensor.range_step]
    )
    (top, bottom), (left, right) = np.maximum(pixels + _SPARE_PIXELS, 0).astype(int).tolist()
    valid = np.clip(geometry.valid[top:bottom], left, right) - left
    valid[valid[:, 0] == valid[:, 1]] = 0
    if not valid.any():
        raise outside_area(area.bounds_deg, abeam(np.array(geometry.mid_time), np.array(geometry.mid_range)))
    part = replace(
        geometry,
        start_time=float(geometry.time(top)),
        near_range=float(geometry.slant_range(left)),
        samples=int(valid.max()),
        valid=valid,
    )
    return replace(
        layout,
        geometry=part,
        first_line=layout.first_line + top,
        lit_lines=layout.lit_lines[top:bottom],
        voided=layout.voided[top:bottom],
    )


def beyond_allowance(pointing: Pointing, nominal: NominalBeam) -> list[str]:
    """A warning, if the echoes were cut for a beam that looks too far from the true one."""
    if nominal.area is None:
        return []
    echoes = pointing.centroid.echoes
    expected_hz = nominal.beam.centroid(echoes.mid_time, echoes.mid_range, echoes.sensor.wavelength, nominal.height)
    speed = earth.norm(nominal.beam.orbit.state(echoes.mid_time)[1])
    angle = abs(float(echoes.sensor.range_rate(pointing.mid_band_centre - expected_hz) / speed))
    if angle < ATTITUDE_ALLOWANCE:
        return []
    return [
        f"the beam looks {np.degrees(angle):.1f}° from where it was expected, so the lines that were read for"
        " geocoding.bounds_deg may lack part of the area; give attitude.pitch_deg and attitude.yaw_deg, or wider bounds"
    ]
