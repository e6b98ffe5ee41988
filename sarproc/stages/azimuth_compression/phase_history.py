"""The physics of the focus: where a target lies in the range-Doppler domain, and with what phase.

All of it follows from the exact range history by the principle of stationary phase. Phases are in turns, and are
those of the filter that undoes them.
"""

from dataclasses import dataclass

import numpy as np

from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.sensor import Sensor
from sarproc.geometry import rdr2geo
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.geometry.history import stationary_point

STATIONARY_PHASE_TURNS = 1 / 8  # Derived: the Fourier transform of a falling chirp lacks π/4.


@dataclass(frozen=True)
class RangeDopplerResponse:
    """The response of targets at given zero-Doppler times and ranges, at given Doppler frequencies."""

    slant_range: np.ndarray  # The target has migrated to this range, in m.
    matched_filter: np.ndarray  # These turns leave the target at zero Doppler with the phase −4πR₀/λ.
    src: np.ndarray  # Secondary range compression (SRC) takes out this chirp, in turns per Hz² of range frequency.


def range_doppler_response(
    geometry: ImageGeometry, time: np.ndarray | float, ranges: np.ndarray, doppler_hz: np.ndarray
) -> RangeDopplerResponse:
    """Work out the response of ground at the height focused for. The arguments broadcast."""
    sensor = geometry.sensor
    orbit = geometry.beam.orbit
    points = rdr2geo(orbit, time, ranges, geometry.height, geometry.beam.side)
    target = stationary_point(orbit, points, time, sensor.range_rate(doppler_hz), geometry.velocity_offset)

    path = target.range_excess + bistatic_excess(geometry.tables.omega.mean(), target.slant_range)
    path_turns = 2 / sensor.wavelength * path
    delay_turns = doppler_hz * mid_flight_delay(sensor, target.slant_range)
    return RangeDopplerResponse(
        slant_range=target.slant_range,
        matched_filter=path_turns + STATIONARY_PHASE_TURNS - delay_turns,
        src=target.coupling / (LIGHT_SPEED * sensor.carrier_hz),
    )


def mid_flight_delay(sensor: Sensor, slant_range: np.ndarray) -> np.ndarray:
    """Return the bistatic delay: the seconds from a line's time until its pulse's middle meets the ground.

    The platform moves while the pulse is out, so the echo belongs to that moment.
    """
    return slant_range / LIGHT_SPEED + sensor.pulse_length_s / 2


def bistatic_excess(omega: float, slant_range: np.ndarray) -> np.ndarray:
    """Return the metres, under a millimetre, by which the two legs' mean exceeds the range in mid flight."""
    return omega * slant_range / (2 * LIGHT_SPEED**2)


def chirp_doppler_shift(sensor: Sensor, doppler_hz: np.ndarray) -> np.ndarray:
    """Return the samples by which an echo comes early, since a chirp's Doppler shift is one of time."""
    return doppler_hz / sensor.chirp_rate_hz_per_s * sensor.sampling_rate_hz


def src_second_order(src: np.ndarray, bin_hz: float) -> np.ndarray:
    """Return the main term of SRC, in turns per range bin squared."""
    return -src * bin_hz**2


def src_third_order(src: np.ndarray, bin_hz: float, sensor: Sensor) -> np.ndarray:
    """Return its next term, in turns per bin cubed. The coupling goes as 1 / (carrier + range frequency)."""
    return src * bin_hz**3 / sensor.carrier_hz


def src_residual(src: np.ndarray, src_applied: np.ndarray, mean_square_frequency: float) -> np.ndarray:
    """Return the turns at a target's peak for the SRC that it lacks, since that is applied as for mid swath."""
    return -(src - src_applied) * mean_square_frequency
