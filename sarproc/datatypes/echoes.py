"""Raw echoes on an even grid, with the beam's nominal pointing: what a reader gives and range compression takes."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.errors import ConfigError, DataError
from sarproc.config.models import SensorConfig
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.location import Uncertainty
from sarproc.datatypes.result import FilterableArray, LineFilter, ReadOnlyArrays, Result
from sarproc.datatypes.sensor import ANTENNA_KEYS, PULSE_KEYS, Sensor, sensor_from_keys
from sarproc.datatypes.terrain import Heights, Terrain
from sarproc.geometry import Attitude, Beam
from sarproc.geometry.area import Area
from sarproc.geometry.orbit import Orbit, require_cover
from sarproc.text.values import instant

ATTITUDE_PRIOR = math.radians(1.0)  # Each true angle differs from the nominal one with this standard error.

NO_DATE = datetime(2000, 1, 1, tzinfo=UTC)  # An array that is given no time has this epoch.
_UNKNOWN_ANTENNA = {"antenna_length_m": math.nan, "look_angle_deg": math.nan, "look_side": "right"}

# A scene's mean height is taken from about one point every kilometre or two.
_HEIGHT_ROWS_PER_SECOND = 8
_HEIGHT_ROWS = (24, 400)
_HEIGHT_COLUMNS = 128


@dataclass(frozen=True, eq=False)
class NominalBeam:
    """Where the antenna is thought to point: the orbit, with the config's attitude, over the terrain."""

    beam: Beam
    height: float  # The ground that this beam lights has this mean height, in m.
    terrain: Terrain
    attitude_is_given: bool = False  # A given attitude is not estimated, and settles the Doppler ambiguity too.
    velocity_offset: float = 0.0  # These m/s are added to the orbit's √Ω.
    orbit_source: Path | str = "orbit"  # Messages name this.
    uncertainty: Uncertainty = Uncertainty()  # noqa: RUF009
    area: Area | None = None  # Set if only a part of the scene is wanted.
    steering_error: float = ATTITUDE_PRIOR  # Of the pitch and the yaw, rad. It weighs the Doppler ambiguities.


def require_orbit(nominal_beam: NominalBeam | None) -> NominalBeam:
    """Every stage after range compression needs an orbit."""
    if nominal_beam is None:
        raise ConfigError("these echoes have no orbit: set orbit.path, or give `orbit` to Echoes.from_array")
    return nominal_beam


@dataclass(frozen=True, eq=False)
class RadarGrid(ReadOnlyArrays):
    """The times and ranges of raw echoes. Line n was sent at `start_time` + n / PRF, in seconds from `epoch`."""

    sensor: Sensor
    epoch: datetime
    start_time: float
    near_range: float  # Sample 0 lies at this slant range, in m.
    samples: int  # Counted as complex samples.
    windows: np.ndarray  # (lines, 2): the first and stop sample of each line's sampling window.

    @property
    def lines(self) -> int:
        return len(self.windows)

    @property
    def compressed_samples(self) -> int:
        """This many ranges have their whole pulse inside the line."""
        return self.samples - self.sensor.pulse_samples + 1

    @property
    def time_span(self) -> tuple[float, float]:
        return self.start_time, float(self.time(self.lines - 1))

    @property
    def mid_time(self) -> float:
        return self.start_time + (self.lines - 1) / 2 / self.sensor.prf_hz

    @property
    def mid_range(self) -> float:
        return self.near_range + (self.compressed_samples - 1) / 2 * self.sensor.range_step

    def time(self, line: ArrayLike) -> np.ndarray:
        """Return the seconds from `epoch` at which the pulse of a line began to be sent."""
        return self.start_time + np.asarray(line) / self.sensor.prf_hz

    def slant_range(self, sample: ArrayLike) -> np.ndarray:
        """Return the metres to a target whose echo begins at this complex sample."""
        return self.near_range + np.asarray(sample) * self.sensor.range_step

    def heights_lit(self, terrain: Terrain, beam: Beam, guess: float, margin_s: float = 0.0) -> Heights:
        """Return the heights that `beam` lights in these lines and `margin_s` beyond, if they lie near `guess`."""
        if not (terrain.dem or terrain.geoid):
            return Heights.level(terrain.height)
        start, stop = self.time([0, self.lines]) + np.array([-margin_s, margin_s])
        rows = int(np.clip(_HEIGHT_ROWS_PER_SECOND * (stop - start), *_HEIGHT_ROWS))
        times = np.linspace(start, stop, rows)
        ranges = self.slant_range(np.linspace(0, self.compressed_samples, _HEIGHT_COLUMNS))
        return terrain.heights_under(beam.footprint(times[:, None], ranges, guess))


@dataclass(frozen=True, eq=False)
class Echoes(RadarGrid, FilterableArray, Result):
    """Repaired raw data on their radar grid.

    `read` gives complex64 (lines, samples) or, for `offset_video`, float32 with twice as many real samples. The
    receiver's bias and recorded changes of gain are removed, and what is missing is zero.
    """

    present: np.ndarray  # (lines,), and false for a line that was lost or holds filler.
    # fill(first, out) writes lines from `first` on into float32 (lines, ≥ 2 samples), and zeros beyond the data.
    fill: Callable[[int, np.ndarray], None]
    # A recorded gain was undone at these lines.
    gain_changes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    rows: np.ndarray | None = None  # (lines,): the file's row of each, unless they were resampled.
    blind_ranges: tuple[tuple[float, float], ...] = ()  # Echoes from between these metres lack much of their pulse.
    cut_shares: np.ndarray | None = None  # (lines,): this much of each was cut out with interference.
    offset_video: bool = False  # The samples are real, with the band about a quarter of their rate.
    conjugate: bool = False  # The sideband is inverted, which range compression undoes.
    signs_are_stated: bool = False  # The user gave the chirp's sign or the sideband, so no test overrules it.
    resampled_about_hz: float | None = None  # Uneven pulses were resampled about this centroid, as recorded.
    polarization: str | None = None
    usual_duty: float | None = None  # The mission's usual pulse length times its usual PRF, which sets its scale.
    frame_lines: int | None = None  # The longest frame has so many, if several were joined.
    nominal_beam: NominalBeam | None = None  # None where there is no orbit.
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    @classmethod
    def from_array(
        cls,
        array: ArrayLike,
        sensor: Mapping[str, Any] | SensorConfig | Sensor,
        *,
        near_range_m: float = 0.0,
        start_time: str | datetime | None = None,
        orbit: Orbit | None = None,
        attitude: Attitude | None = None,
        height_m: float = 0.0,
    ) -> Self:
        """Make echoes of complex baseband samples, (lines, samples). They are copied, and nothing is repaired.

        `sensor` has the keys of a config's `sensor` section. Range compression needs only `carrier_hz`,
        `sampling_rate_hz`, `prf_hz`, `chirp_rate_hz_per_s` and `pulse_length_s`.

        The later stages need an `orbit`, and with it the antenna's keys, the slant range of sample 0 and the UTC
        time of line 0. `attitude` is then the centre of the estimate's prior, with times from the orbit's epoch,
        and `height_m` is the ground's above the ellipsoid.
        """
        radar = _given_sensor(sensor, needs_antenna=orbit is not None)
        values = _checked_samples(array, radar)
        lines, samples = values.shape
        epoch, start = (NO_DATE, 0.0) if start_time is None else _given_time(start_time)
        echoes = cls(
            sensor=radar,
            epoch=epoch,
            start_time=start,
            near_range=near_range_m,
            samples=samples,
            windows=np.tile([0, samples], (lines, 1)),
            present=np.ones(lines, bool),
            fill=_filling(lambda wanted: values[wanted.start : wanted.stop], lines),
            signs_are_stated=True,
        )
        if orbit is None:
            return echoes
        if start_time is None or not near_range_m > 0:
            raise ConfigError("start_time and near_range_m: needed, to place the echoes on the orbit")
        attitude = attitude or Attitude.constant()
        attitude = Attitude(attitude.times + (orbit.epoch - epoch).total_seconds(), attitude.angles)
        beam = radar.beam(orbit.rebased(epoch), attitude)
        require_cover(beam.orbit, *echoes.time_span, "orbit")
        return replace(echoes, nominal_beam=NominalBeam(beam, height_m, Terrain(height_m)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.lines, 2 * self.samples if self.offset_video else self.samples

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        out = np.empty((len(lines), 2 * self.samples), np.float32)
        self.fill(lines.start, out)
        return (out if self.offset_video else out.view(np.complex64))[:, samples]

    def _with_filter(self, line_filter: LineFilter) -> Self:
        return replace(self, fill=_filling(lambda lines: line_filter.read(self, lines), self.lines))


def _filling(read: Callable[[range], np.ndarray], total_lines: int) -> Callable[[int, np.ndarray], None]:
    """Make an `Echoes.fill` of a function that gives lines as complex64 or float32."""

    def fill(first: int, out: np.ndarray) -> None:
        out[:] = 0
        lines = range(first, min(first + len(out), total_lines))
        if lines:
            block = np.ascontiguousarray(read(lines)).view(np.float32)
            out[: len(block), : block.shape[1]] = block

    return fill


def _given_sensor(sensor: Mapping[str, Any] | SensorConfig | Sensor, needs_antenna: bool) -> Sensor:
    if isinstance(sensor, Sensor):
        # NaN is unequal to itself.
        sensor = {name: value for name, value in dataclasses.asdict(sensor).items() if value == value}
    keys = SensorConfig.parse(dict(sensor), Path(), "sensor").model_dump(exclude_none=True)
    required = PULSE_KEYS + ANTENNA_KEYS if needs_antenna else PULSE_KEYS
    missing = [name for name in required if name not in keys]
    if missing:
        raise ConfigError(f"sensor: needs {', '.join(missing)}")
    return sensor_from_keys(_UNKNOWN_ANTENNA | keys)


def _given_time(time: str | datetime) -> tuple[datetime, float]:
    try:
        return instant(str(time))
    except ValueError as error:
        raise ConfigError(f"start_time: {error}") from None


def _checked_samples(array: ArrayLike, sensor: Sensor) -> np.ndarray:
    given = np.asarray(array)
    if given.ndim != 2 or given.dtype.kind != "c" or not len(given):
        raise DataError(f"echoes are a complex array of (lines, samples), not {given.dtype} of shape {given.shape}")
    if given.shape[1] < sensor.pulse_samples:
        raise DataError(f"lines of {given.shape[1]} samples are shorter than the pulse, of {sensor.pulse_samples}")
    with np.errstate(over="ignore"):
        values = np.array(given, np.complex64, order="C")
    if not np.isfinite(values).all():
        raise DataError("the echoes hold values that are not finite; set them to zero")
    return values
