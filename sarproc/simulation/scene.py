"""Every key of a scene description, and the independent streams of random numbers that follow from its seed."""

from enum import IntEnum
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sarproc.config.models import PITCH_DEG, ROLL_DEG, YAW_DEG, SensorConfig
from sarproc.config.section import Section, key, utc_text


class SceneOrbit(Section):
    """The orbit is given by Keplerian elements at the first line, by a place to pass over, or by state vectors."""

    semi_major_axis_m: float | None = key(None, "This is the orbit's size, by default the mission's.", 6.6e6, 8.5e6)
    eccentricity: float = key(0.001, "This sets how far the orbit is from a circle.", 0, 0.05)
    inclination_deg: float | None = key(None, "This is the orbit's tilt, by default the mission's.", 0, 180)
    perigee_deg: float = key(0.0, "This is the argument of perigee.", -360, 360)
    node_longitude_deg: float = key(0.0, "The orbit crosses the equator northwards at this longitude.", -360, 360)
    mean_anomaly_deg: float = key(30.0, "At the first line the satellite is this far past perigee.", -360, 360)
    over: tuple[float, float] | None = key(None, "The scene is centred on this [longitude, latitude].")
    direction: Literal["ascending", "descending"] = key("ascending", "The pass `over` that place goes this way.")
    path: Path | None = key(None, "This CSV or .ebf of state vectors replaces the elements.")
    error_m: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The written orbit is wrong by [along, right, up].")
    drift_m_per_s: tuple[float, float, float] = key((0.0, 0.0, 0.0), "That error grows at these rates from mid scene.")


class SceneAttitude(Section):
    """This is the true attitude at mid scene."""

    roll_deg: float = key(0.0, "The roll is positive with the right side down.", -ROLL_DEG, ROLL_DEG)
    pitch_deg: float = key(0.0, "The pitch is positive with the nose up.", -PITCH_DEG, PITCH_DEG)
    yaw_deg: float = key(0.0, "The yaw is positive with the nose to the right.", -YAW_DEG, YAW_DEG)
    rates_deg_per_s: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The [roll, pitch, yaw] drift at these rates.")


class Target(Section):
    """A point target lies at a longitude and latitude, or where the beam's centre lights a line and sample."""

    name: str | None = key(None, "The target has this name in targets.csv.")
    longitude_deg: float | None = key(None, "It lies this far east.", -360, 360)
    latitude_deg: float | None = key(None, "It lies this far north.", -90, 90)
    line: float | None = key(None, "It is lit on this raw line, counted before any is dropped.")
    sample: float | None = key(None, "Its echo begins at this complex sample.")
    height_m: float | None = key(None, "It has this height, by default the ground's.", -1000, 9000)
    amplitude: float = key(3.0, "At the boresight its echo has so many quantisation steps.", 0, 1000)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        given = [value is not None for value in (self.longitude_deg, self.latitude_deg, self.line, self.sample)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give longitude_deg and latitude_deg, or line and sample")
        return self


class Ground(Section):
    """These keys give the ground its shape and its cover."""

    height_m: float = key(0.0, "The ground lies this high above the ellipsoid.", -500, 9000)
    relief_m: float = key(0.0, "Mountains rise this far above it, and dem.tif is written.", 0, 8000)
    slope_deg: float = key(0.0, "Hills of all sizes with this RMS slope rise above it, and dem.tif is written.", 0, 45)
    dem: Path | None = key(None, "This raster of heights above the ellipsoid replaces both. Its voids have height_m.")
    reflectivity: Literal["none", "uniform", "fields", "landscape"] | Path = key(
        "none", "The ground has this cover. A path names a georeferenced raster of γ⁰."
    )
    amplitude: float = key(3.0, "Ground of γ⁰ = 1 gives this RMS echo at the boresight, in quantisation steps.", 0, 100)
    samples: tuple[int, int] | None = key(None, "Only the samples [first, stop] hold terrain, and are processed.")

    @property
    def has_relief(self) -> bool:
        return bool(self.relief_m or self.slope_deg or self.dem)

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.dem and (self.relief_m or self.slope_deg):
            raise ValueError("give either dem, or relief_m and slope_deg")
        return self


class Scatterers(Section):
    """A square of random scatterers on the ground at the scene's centre. A repeat pass sees the same speckle."""

    side_m: float = key(1000.0, "The square's sides are this long.", 1, 20_000)
    count: int = key(20_000, "It holds this many scatterers. Speckle needs several in each resolution cell.", 1, 5e6)
    amplitude: float = key(3.0, "Together they give this RMS echo at the boresight, in quantisation steps.", 0, 100)


class RepeatPass(Section):
    """Fly the scene again. The ground, the targets and the sampling window are those of the scene without this."""

    baseline_m: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The path moves by [along, right, up].")
    turn_deg: tuple[float, float, float] = key((0.0, 0.0, 0.0), "The attitude changes by [roll, pitch, yaw].")
    uplift_m: float = key(0.0, "Scatterers and targets east of the scene's centre have risen by so much.", -10, 10)
    subsidence_m: float = key(0.0, "The centre has sunk by this, in a Gaussian bowl of a fifth of the square.", -10, 10)
    coherence: float = key(1.0, "The scatterers are this much alike to those of the first pass.", 0, 1)
    drift_rad: float = key(0.0, "Their phases have drifted by this RMS. Passes d apart keep exp(−d²/2).", -100, 100)
    flooded_share: float = key(0.0, "This western share of them lies under water, and is not alike at all.", 0, 1)


class Radar(Section):
    """These keys describe a radar on the ground. One long pulse is a carrier that wanders."""

    pulses_per_s: float = key(..., "It sends this often.", 1e-3, 1e5)
    pulse_length_s: float = key(..., "Each pulse lasts this long.", 1e-8, 1e3)
    frequency_hz: float = key(0.0, "A pulse begins at this baseband frequency.", -1e9, 1e9)
    sweep_hz: float = key(0.0, "It rises by this much.", -1e9, 1e9)
    amplitude: float = key(..., "It has so many quantisation steps.", 0, 1000)


class Defects(Section):
    """These keys say what is wrong with the raw file. Lines count before any is dropped."""

    bad_header_fraction: float = key(0.0, "This share of the header fields has a flipped bit.", 0, 0.5)
    dropped_lines: list[tuple[int, int]] = key([], "Each [first, count] is left out.")
    repeated_lines: list[int] = key([], "Each is written twice (CEOS).")
    blank_lines: list[tuple[int, int]] = key([], "Each [first, count] is zeros.")
    random_lines: list[tuple[int, int]] = key([], "Each [first, count] is random.")
    listed_lines: list[tuple[int, int]] = key([], "Each [first, count] is noise and is listed in a .dis file (Seasat).")
    short_lines: list[tuple[int, int]] = key([], "Each [line, frames] ends in so many 228-byte frames of zeros.")
    window_steps: list[tuple[int, int]] = key([], "From each [line, steps] on, the window lies so many steps later.")
    gain_steps: list[tuple[int, int]] = key([], "From each [line, dB] on, the receiver has that gain (not Seasat).")
    prf_steps: list[tuple[int, float]] = key([], "From each [line, Hz] on, the PRF is the nearest that the radar has.")
    dither: float = key(0.0, "The pulse interval sweeps by this share to either side, every 22 pulses (NISAR).", 0, 0.2)
    tones: list[tuple[float, float]] = key([], "Each [baseband Hz, amplitude] interferes.")
    radars: list[Radar] = key([], "Each of these radars on the ground interferes. Its keys are listed below.")
    injected_chirps: list[tuple[int, float]] = key([], "Each [sample, amplitude] is the radar's chirp in every line.")
    unrecorded_gain_steps: list[tuple[int, float]] = key([], "These are like gain_steps, but no header records them.")
    range_gains: list[tuple[float, float]] = key([], "The gain within a line is straight between these [sample, dB].")
    clock_jumps: list[tuple[int, float]] = key([], "From each [line, seconds] on, the clock is so far ahead.")
    range_bias_m: float = key(0.0, "The file's ranges are too long by this much.", -1e4, 1e4)
    drift_steps: list[tuple[int, int]] = key([], "From each [line, ms] on, the stated drift is so much more (Seasat).")
    hides_dropped_lines: bool = key(False, "The time tags run on smoothly over them (Seasat).")
    bias: float = key(0.0, "This is added to every sample.", -8, 8)
    stair_lines: int = key(1, "The clock is read only every so many lines (Seasat).", 1)
    clock: Literal["sound", "constant", "random"] = key("sound", "The time tags are sound, constant or random.")
    clock_rate: float = key(1.0, "The clock runs so many times as fast as it should.", 0.1, 10)
    reversed_chirp: bool = key(False, "The chirp has the other sign than the config says.")
    inverted_sideband: bool = key(False, "The baseband is conjugated.")


class Telemetry(Section):
    """The swath is also written as the downlink's bit stream, telemetry.bin (Seasat)."""

    bit_offset: int = key(0, "This many random bits come before the first frame.", 0, 1e7)
    bit_error_rate: float = key(0.0, "Each bit is wrong with this probability.", 0, 0.5)
    slips: int = key(0, "At this many places a few bits are lost or gained.", 0)
    cut_frames: bool = key(False, "Every 28,435th frame loses its last four bits, as in ASF's captures.")
    fill_frames: int = key(0, "This many fill frames are inserted at random places.", 0)
    takes: int = key(1, "The swath is cut into this many takes.", 1, 100)


class Scene(Section):
    """A scene to simulate."""

    format: Literal["seasat", "ers", "ers-envisat", "palsar-fbs", "palsar-fbd", "palsar-plr", "nisar"] = key(
        "seasat", "This sets the sensor and the files."
    )
    start_time: str | None = key(None, "The first pulse is sent at this UTC time. The default is a day of the mission.")
    lines: int = key(6400, "The radar sends this many pulses.", 16, 5e6)
    samples: int | None = key(None, "A line has this many complex samples (CEOS and NISAR).", 1000, 30_000)
    polarizations: list[Literal["HH", "HV", "VH", "VV"]] = key(
        [], "These channels are written (PALSAR and NISAR). The default is all of PALSAR's mode, or else one."
    )
    cross_polar_db: float = key(-8.0, "In HV and VH, all echoes are so much stronger.", -60, 20)
    cross_polar_deg: float = key(0.0, "Their phase is so much further ahead there.", -360, 360)
    frames: list[tuple[int, int]] = key([], "Each [first, stop] of the lines is written as a frame, in its own folder.")
    noise: float = key(1.0, "The receiver's noise has this RMS, in quantisation steps.", 0, 100)
    seed: int = key(0, "All that is random follows from this seed.", 0)
    config: dict[str, dict[str, Any]] = key({}, "These sections and keys are added to the config that is written.")
    sensor: SensorConfig = Field(default_factory=SensorConfig)
    orbit: SceneOrbit = Field(default_factory=SceneOrbit)
    attitude: SceneAttitude = Field(default_factory=SceneAttitude)
    ground: Ground = Field(default_factory=Ground)
    targets: list[Target] = key([], "This lists the point targets.")
    scatterers: Scatterers | None = key(None, "If present, the ground has speckle that two passes share.")
    repeat_pass: RepeatPass | None = key(None, "If present, this is the second pass of a pair.")
    defects: Defects = Field(default_factory=Defects)
    telemetry: Telemetry | None = key(None, "If present, telemetry is written too.")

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
