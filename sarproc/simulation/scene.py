"""Every key of a scene description, and the independent streams of random numbers that follow from its seed."""

from enum import IntEnum
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sarproc.config.models import PITCH_DEG, ROLL_DEG, YAW_DEG, SensorConfig
from sarproc.config.section import Section, key, utc_text


class SceneOrbit(Section):
    """Keplerian elements at the first line, a place to pass over, or state vectors."""

    semi_major_axis_m: float | None = key(None, "By default the mission's.", 6.6e6, 8.5e6)
    eccentricity: float = key(0.001, "0 is a circle.", 0, 0.05)
    inclination_deg: float | None = key(None, "By default the mission's.", 0, 180)
    perigee_deg: float = key(0.0, "The argument of perigee.", -360, 360)
    node_longitude_deg: float = key(0.0, "Of the ascending node.", -360, 360)
    mean_anomaly_deg: float = key(30.0, "From perigee.", -360, 360)
    over: tuple[float, float] | None = key(None, "The scene's centre, [longitude, latitude].")
    direction: Literal["ascending", "descending"] = key("ascending", "Over that place.")
    path: Path | None = key(None, "State vectors, as CSV or .ebf.")
    error_m: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The written orbit's, [along, right, up].")
    drift_m_per_s: tuple[float, float, float] = key((0.0, 0.0, 0.0), "That error's growth from mid scene.")


class SceneAttitude(Section):
    """The true attitude at mid scene."""

    roll_deg: float = key(0.0, "Right side down.", -ROLL_DEG, ROLL_DEG)
    pitch_deg: float = key(0.0, "Nose up.", -PITCH_DEG, PITCH_DEG)
    yaw_deg: float = key(0.0, "Nose right.", -YAW_DEG, YAW_DEG)
    rates_deg_per_s: tuple[float, float, float] = key((0.0, 0.0, 0.0), "Of [roll, pitch, yaw].")


class Target(Section):
    """A point at a longitude and latitude, or where the beam's centre lights a line and sample."""

    name: str | None = key(None, "In targets.csv.")
    longitude_deg: float | None = key(None, "East.", -360, 360)
    latitude_deg: float | None = key(None, "North.", -90, 90)
    line: float | None = key(None, "Counted before any is dropped.")
    sample: float | None = key(None, "Where its echo begins.")
    height_m: float | None = key(None, "By default the ground's.", -1000, 9000)
    amplitude: float = key(3.0, "Quantisation steps at the boresight.", 0, 1000)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        given = [value is not None for value in (self.longitude_deg, self.latitude_deg, self.line, self.sample)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give longitude_deg and latitude_deg, or line and sample")
        return self


class Ground(Section):
    """The ground's shape and cover."""

    height_m: float = key(0.0, "Above the ellipsoid.", -500, 9000)
    relief_m: float = key(0.0, "Mountains above that.", 0, 8000)
    slope_deg: float = key(0.0, "Hills of all sizes, with this RMS slope.", 0, 45)
    dem: Path | None = key(None, "Instead, heights above the ellipsoid. Voids have height_m.")
    reflectivity: Literal["none", "uniform", "fields", "landscape"] | Path = key(
        "none", "A path names a georeferenced raster of γ⁰."
    )
    amplitude: float = key(3.0, "RMS quantisation steps at the boresight, where γ⁰ is 1.", 0, 100)
    samples: tuple[int, int] | None = key(None, "Only [first, stop] hold terrain, and are processed.")

    @property
    def has_relief(self) -> bool:
        return bool(self.relief_m or self.slope_deg or self.dem)

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.dem and (self.relief_m or self.slope_deg):
            raise ValueError("give either dem, or relief_m and slope_deg")
        return self


class Scatterers(Section):
    """A square of random scatterers at the scene's centre."""

    side_m: float = key(1000.0, "Of the square.", 1, 20_000)
    count: int = key(20_000, "Speckle needs several in each resolution cell.", 1, 5e6)
    amplitude: float = key(3.0, "Of all together, as RMS quantisation steps at the boresight.", 0, 100)


class RepeatPass(Section):
    """Fly the scene again, with the same ground, targets and sampling window."""

    baseline_m: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The path moves by [along, right, up].")
    turn_deg: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The attitude changes by [roll, pitch, yaw].")
    uplift_m: float = key(0.0, "Of scatterers and targets east of the centre.", -10, 10)
    subsidence_m: float = key(0.0, "Of a Gaussian bowl, a fifth of the square wide.", -10, 10)
    coherence: float = key(1.0, "With the first pass.", 0, 1)
    drift_rad: float = key(0.0, "RMS drift of phase. Passes d apart keep exp(−d²/2).", -100, 100)
    flooded_share: float = key(0.0, "The western share that lies under water.", 0, 1)


class Radar(Section):
    """An interfering radar. One long pulse is a carrier that wanders."""

    pulses_per_s: float = key(..., "Its PRF.", 1e-3, 1e5)
    pulse_length_s: float = key(..., "A pulse's duration.", 1e-8, 1e3)
    frequency_hz: float = key(0.0, "At a pulse's start, in baseband.", -1e9, 1e9)
    sweep_hz: float = key(0.0, "Its rise.", -1e9, 1e9)
    amplitude: float = key(..., "In quantisation steps.", 0, 1000)


class Defects(Section):
    """What is wrong with the raw file. Lines count before any is dropped."""

    bad_header_fraction: float = key(0.0, "Header fields with a flipped bit.", 0, 0.5)
    dropped_lines: list[tuple[int, int]] = key([], "Each [first, count] is left out.")
    repeated_lines: list[int] = key([], "Each is written twice (CEOS).")
    blank_lines: list[tuple[int, int]] = key([], "Each [first, count] is zeros.")
    random_lines: list[tuple[int, int]] = key([], "Each [first, count] is random.")
    listed_lines: list[tuple[int, int]] = key([], "Each [first, count] is noise, listed in .dis (Seasat).")
    short_lines: list[tuple[int, int]] = key([], "Each [line, frames] ends in so many 228-byte frames of zeros.")
    window_steps: list[tuple[int, int]] = key([], "Each [line, steps] delays the window.")
    gain_steps: list[tuple[int, int]] = key([], "Each [line, dB] sets the gain (not Seasat).")
    prf_steps: list[tuple[int, float]] = key([], "Each [line, Hz] sets the radar's nearest PRF.")
    dither: float = key(0.0, "The interval sweeps by ± this share every 22 pulses (NISAR).", 0, 0.2)
    tones: list[tuple[float, float]] = key([], "Each [baseband Hz, amplitude] interferes.")
    radars: list[Radar] = key([], "A list.")
    injected_chirps: list[tuple[int, float]] = key([], "Each [sample, amplitude] is the radar's chirp in every line.")
    unrecorded_gain_steps: list[tuple[int, float]] = key([], "Like gain_steps, but in no header.")
    range_gains: list[tuple[float, float]] = key([], "The gain within a line is straight between these [sample, dB].")
    clock_jumps: list[tuple[int, float]] = key([], "Each [line, seconds] sets the clock's lead.")
    range_bias_m: float = key(0.0, "Added to the file's ranges.", -1e4, 1e4)
    drift_steps: list[tuple[int, int]] = key([], "Each [line, ms] raises the stated drift (Seasat).")
    hides_dropped_lines: bool = key(False, "The time tags show no gap (Seasat).")
    bias: float = key(0.0, "Added to every sample.", -8, 8)
    stair_lines: int = key(1, "Lines between readings of the clock (Seasat).", 1)
    clock: Literal["sound", "constant", "random"] = key("sound", "The time tags.")
    clock_rate: float = key(1.0, "The clock's, over the true one.", 0.1, 10)
    reversed_chirp: bool = key(False, "Its sign is not the config's.")
    inverted_sideband: bool = key(False, "The baseband is conjugated.")


class Telemetry(Section):
    """Seasat's downlink, telemetry.bin."""

    bit_offset: int = key(0, "Random bits before the first frame.", 0, 1e7)
    bit_error_rate: float = key(0.0, "The share of wrong bits.", 0, 0.5)
    slips: int = key(0, "Places where bits are lost or gained.", 0)
    cut_frames: bool = key(False, "Every 28,435th loses four bits, as in ASF's captures.")
    fill_frames: int = key(0, "Inserted at random.", 0)
    takes: int = key(1, "Cut from the swath.", 1, 100)


class Scene(Section):
    """A scene to simulate."""

    format: Literal["seasat", "ers", "ers-envisat", "palsar-fbs", "palsar-fbd", "palsar-plr", "nisar"] = key(
        "seasat", "The sensor and its files."
    )
    start_time: str | None = key(None, "UTC of the first pulse, by default within the mission.")
    lines: int = key(6400, "Pulses sent.", 16, 5e6)
    samples: int | None = key(None, "Complex samples a line (CEOS and NISAR).", 1000, 30_000)
    polarizations: list[Literal["HH", "HV", "VH", "VV"]] = key(
        [], "By default all of PALSAR's mode, or one of NISAR's."
    )
    cross_polar_db: float = key(-8.0, "The gain of HV and VH.", -60, 20)
    cross_polar_deg: float = key(0.0, "Their lead in phase.", -360, 360)
    frames: list[tuple[int, int]] = key([], "Each [first, stop] of lines gets its own folder.")
    noise: float = key(1.0, "The receiver's, as RMS quantisation steps.", 0, 100)
    seed: int = key(0, "Of all that is random.", 0)
    config: dict[str, dict[str, Any]] = key({}, "Added to the config that is written.")
    sensor: SensorConfig = Field(default_factory=SensorConfig)
    orbit: SceneOrbit = Field(default_factory=SceneOrbit)
    attitude: SceneAttitude = Field(default_factory=SceneAttitude)
    ground: Ground = Field(default_factory=Ground)
    targets: list[Target] = key([], "A list.")
    scatterers: Scatterers | None = key(None, "Speckle that passes share.")
    repeat_pass: RepeatPass | None = key(None, "For a later pass.")
    defects: Defects = Field(default_factory=Defects)
    telemetry: Telemetry | None = key(None, "To write that too.")

    _time = field_validator("start_time")(utc_text)

    @model_validator(mode="after")
    def _suits_format(self) -> Self:
        seasat = self.format == "seasat"
        defects = self.defects
        for name, used, possible in (
            ("samples", self.samples, not seasat and self.format != "ers-envisat"),
            ("telemetry", self.telemetry, seasat and not self.frames),
            ("polarizations", self.polarizations, self.format.startswith(("palsar", "nisar"))),
            ("defects.repeated_lines", defects.repeated_lines, not seasat and self.format != "nisar"),
            ("defects.dither", defects.dither, self.format == "nisar"),
            ("defects.gain_steps", defects.gain_steps, not seasat),
            ("defects.listed_lines", defects.listed_lines, seasat),
            ("defects.drift_steps", defects.drift_steps, seasat),
            ("defects.hides_dropped_lines", defects.hides_dropped_lines, seasat),
            ("defects.stair_lines", defects.stair_lines > 1, seasat),
            ("sensor.sampling_rate_hz", self.sensor.sampling_rate_hz, False),
            ("sensor.prf_hz", self.sensor.prf_hz, False),
        ):
            if used and not possible:
                raise ValueError(f"{name} does not apply to the format {self.format}")
        if (defects.prf_steps or defects.dither) and self.ground.reflectivity != "none":
            raise ValueError("only point targets can be simulated at uneven pulse times, not ground.reflectivity")
        if any(not 0 <= first < stop <= self.lines for first, stop in self.frames):
            raise ValueError(f"frames: each needs 0 ≤ first < stop ≤ {self.lines}")
        if any(not 500 <= prf_hz <= 5000 for _, prf_hz in defects.prf_steps):
            raise ValueError("defects.prf_steps takes PRFs of 500 to 5000 Hz")
        for name in (
            "prf_steps",
            "dropped_lines",
            "blank_lines",
            "random_lines",
            "listed_lines",
            "short_lines",
            "window_steps",
            "gain_steps",
            "unrecorded_gain_steps",
            "clock_jumps",
            "drift_steps",
        ):
            if any(not 0 <= line < self.lines for line, _ in getattr(defects, name)):
                raise ValueError(f"defects.{name} names a line outside the scene's {self.lines}")
        return self


class Stream(IntEnum):
    """What is drawn. The numbers enter the seed, so a scene keeps its bytes only while they stay."""

    NOISE = 0
    SPECKLE = 1
    LANDSCAPE = 2
    HEADER_ERRORS = 3
    CLOCK = 4
    DOWNLINK = 5
    HILLS = 6
    SCATTERERS = 7
    REPEAT_NOISE = 8
    CHANGE = 9
    DRIFT = 10


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """Return one stream's generator. `place` tells its parts apart, so that threads can draw in any order."""
    return np.random.default_rng([seed, int(stream), *place])
