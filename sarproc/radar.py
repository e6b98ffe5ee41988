"""What every reader gives and every stage may know: a sensor and its echoes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sarproc.geometry.beam import Beam
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.geometry.frames import Attitude
from sarproc.geometry.orbit import Orbit


@dataclass(frozen=True)
class Sensor:
    """The `sensor` section of a config, complete. It keeps the config's units so that it is saved exactly."""

    name: str
    carrier_hz: float
    sampling_rate_hz: float
    prf_hz: float
    chirp_rate_hz_per_s: float
    pulse_length_s: float
    antenna_length_m: float
    look_angle_deg: float
    look_side: str
    beam_line_deg: float
    elevation_beamwidth_deg: float | None = None
    yaw_steering: bool = False

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.carrier_hz

    @property
    def range_step(self) -> float:
        """Metres of slant range a complex sample."""
        return LIGHT_SPEED / (2 * self.sampling_rate_hz)

    @property
    def chirp_band(self) -> float:
        return abs(self.chirp_rate_hz_per_s) * self.pulse_length_s

    @property
    def pulse_samples(self) -> int:
        return math.ceil(self.pulse_length_s * self.sampling_rate_hz - 1e-6)

    def beam(self, orbit: Orbit, attitude: Attitude) -> Beam:
        return Beam(orbit, math.radians(self.look_angle_deg), self.look_side, attitude, self.yaw_steering)

    def beam_band(self, speed: float) -> float:
        """Hz between the outer beam lines, at an Earth-fixed `speed`."""
        return 4 * speed * math.sin(math.radians(self.beam_line_deg)) / self.wavelength

    def azimuth_pattern(self, offset_hz: np.ndarray, speed: float) -> np.ndarray:
        """Two-way amplitude at a Doppler offset from the centroid."""
        return np.sinc(self.antenna_length_m * offset_hz / (2 * speed)) ** 2

    def elevation_pattern(self, alpha: np.ndarray) -> np.ndarray:
        """One-way amplitude at α radians from the boresight."""
        assert self.elevation_beamwidth_deg is not None
        return np.sinc(0.886 * alpha / math.radians(self.elevation_beamwidth_deg))


@dataclass(frozen=True, eq=False)
class Echoes:
    """Repaired raw data on an even grid: line n was sent at `start_time` + n / PRF.

    `read(first, out)` fills the rows of `out`, float32 (lines, ≥ 2 samples), from line `first` on, with I/Q
    pairs or, for `offset_video`, real samples. Bias and gain changes are removed; what is missing is zero.
    """

    sensor: Sensor
    epoch: datetime
    start_time: float
    near_range: float
    samples: int
    windows: np.ndarray  # (lines, 2): first and stop complex sample of each line's sampling window
    present: np.ndarray  # (lines,) bool; `read` clears it where it finds filler
    read: Callable[[int, np.ndarray], None]
    offset_video: bool = False
    conjugate: bool = False

    @property
    def lines(self) -> int:
        return len(self.windows)

    @property
    def compressed_samples(self) -> int:
        """How many ranges have their whole pulse inside the line."""
        return self.samples - self.sensor.pulse_samples + 1

    @property
    def mid_time(self) -> float:
        return self.start_time + (self.lines - 1) / 2 / self.sensor.prf_hz

    @property
    def mid_range(self) -> float:
        return self.near_range + (self.compressed_samples - 1) / 2 * self.sensor.range_step

    def time(self, line: float | np.ndarray) -> np.ndarray:
        return self.start_time + np.asarray(line) / self.sensor.prf_hz

    def range(self, sample: float | np.ndarray) -> np.ndarray:
        return self.near_range + np.asarray(sample) * self.sensor.range_step


LineWriter = Callable[[np.ndarray, int, int, int], None]


@dataclass(frozen=True, eq=False)
class SignalMemory:
    """Range-compressed echoes, made on demand and left in the range-frequency domain.

    Only the `bins` bins about zero frequency of an FFT of `length` are kept, lowest first, in tiles: float32
    (bins / 16, rows, 32), sixteen neighbouring bins to a row of `lanes`. An unscaled inverse FFT gives ranges.
    Each thread takes its own `writer()`. It is called with tiles, the first row to fill, and [first, stop)
    of up to `CHUNK` lines, and fills whole groups of 16 rows.
    """

    CHUNK = 64

    echoes: Echoes
    length: int
    bins: int
    mean_square_frequency: float  # of the weighted band, in Hz²
    fft_library: str
    writer: Callable[[], LineWriter]

    @property
    def bin_hz(self) -> float:
        return self.echoes.sensor.sampling_rate_hz / self.length


@dataclass(frozen=True, eq=False)
class Apertures:
    """The lines of signal memory that light image memory."""

    first_line: int  # the image's line 0 on the grid of the echoes; it may lie outside them
    spans: np.ndarray  # (image lines, 2): the first and last line that lights any range of each
    length: float  # lines in one pixel's aperture
