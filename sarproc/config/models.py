"""Every key of a run config, with its default, bounds and documentation."""

import math
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from sarproc.config.section import Section, key, utc_text

Format = Literal["seasat", "ers", "ers-envisat", "palsar", "nisar", "npy", "mat", "hdf5", "binary", "slc"]
Auto = Literal["auto"]
Polarization = Literal["HH", "HV", "VH", "VV", "LH", "LV", "RH", "RV"]
FORMAT_VERSION = 2  # Configs, slc.h5 and reports share it. It rises when what is stored changes its meaning.
# The stages keep the values that they settle within these bounds too, so that a saved config loads again.
LARGEST_ANGLES_DEG = ROLL_DEG, PITCH_DEG, YAW_DEG = 30, 10, 10
LARGEST_VELOCITY_OFFSET = 500
MOST_LOOKS = 256
MOST_LOST_LINES = 10_000
LEAST_MEMORY_GB = 0.6
LEAST_BLOCK_LINES = 64


class LayoutConfig(Section):
    """How a flat binary file holds its I/Q pairs."""

    samples: int = key(..., "Complex samples in a line.", 1, 1e6)
    dtype: Literal["uint8", "int8", "uint16", "int16", "int32", "float32", "float64"] = key(..., "The type of I and Q.")
    byte_order: Literal["little", "big"] = key("little", "Of wider types.")
    order: Literal["iq", "qi"] = key("iq", "Within a pair.")
    header_bytes: int = key(0, "Skipped at the file's start.", 0)
    line_prefix_bytes: int = key(0, "Skipped before each line.", 0)
    line_suffix_bytes: int = key(0, "Skipped after each line.", 0)


class InputConfig(Section):
    """Raw echoes, or a finished slc.h5 to map again."""

    path: Path | tuple[Path, ...] = key(..., "The file, its zip or tar, or a list or folder of one take's frames.")
    format: Format | None = key(None, "By default it is recognised.")
    lines: tuple[int, int] | None = key(None, "Read only rows [first, stop], from 0.")
    samples: tuple[int, int] | None = key(None, "Read only complex samples [first, stop].")
    lost_lines: tuple[tuple[int, int], ...] = key(
        (), "Each [row, count] that was lost without a trace. A run finds them."
    )
    start_time: str | None = key(None, "UTC of row 0, overriding the file's.")
    time_offset_s: float = key(0.0, "Added to every line's time.", -1e6, 1e6)
    range_offset_m: float = key(0.0, "Added to every range, beyond the mission's known bias.", -1e6, 1e6)
    polarization: Polarization | Literal["all"] | tuple[Polarization, ...] | None = key(
        None, "A channel, several, or `all`. By default a co-polarised one."
    )
    band: Literal["A", "B"] | None = key(None, "NISAR's band, by default the first.")
    conjugate: bool | None = key(None, "Conjugate the echoes. By default they decide.")
    dataset: str | None = key(None, "The variable, if a .mat or HDF5 file holds several.")
    layout: LayoutConfig | None = key(None, "For a flat binary file.")
    near_range_m: float | None = key(None, "Slant range of sample 0. A bare array needs it.", 1e5, 5e7)
    attenuation_path: Path | None = key(None, "Each row's attenuation in dB, to undo.")

    _time = field_validator("start_time")(utc_text)

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.path if isinstance(self.path, tuple) else (self.path,)

    @property
    def source(self) -> Path:
        """The first path, by which messages and the product name the input."""
        return self.paths[0]

    @property
    def polarizations(self) -> tuple[str, ...]:
        """The channels that are named. With `all`, only the file can name them."""
        named = self.polarization
        return named if isinstance(named, tuple) else () if named in (None, "all") else (str(named),)

    @field_validator("path", "polarization", mode="wrap")
    @classmethod
    def _one_or_several(cls, given: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            value = validate(given or 0)
        except ValidationError as error:
            if cause := error.errors()[0].get("ctx", {}).get("error"):
                raise cause from None
            one = "a file name" if info.field_name == "path" else f"`all`, one of {', '.join(get_args(Polarization))}"
            raise ValueError(f"should be {one}, or a list of them, not {str(given)[:60]}") from None
        distinct = tuple(dict.fromkeys(value)) if isinstance(value, tuple) else (value,)
        return distinct if len(distinct) > 1 else distinct[0]

    @field_validator("lost_lines")
    @classmethod
    def _gaps(cls, gaps: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
        if not all(row > 0 and 0 < count <= MOST_LOST_LINES for row, count in gaps):
            raise ValueError(f"each [row, count] needs a row above 0, and a count from 1 to {MOST_LOST_LINES}")
        return gaps

    @field_validator("lines", "samples")
    @classmethod
    def _rising(cls, span: tuple[int, int]) -> tuple[int, int]:
        if not 0 <= span[0] < span[1]:
            raise ValueError(f"needs 0 ≤ first < stop, not {list(span)}")
        return span


class SensorConfig(Section):
    """Overrides of what the file says. A bare array needs all from carrier_hz to look_side."""

    name: str | None = key(None, "For the reports.")
    carrier_hz: float | None = key(None, "The centre frequency.", 1e8, 1e11)
    sampling_rate_hz: float | None = key(None, "Complex samples a second.", 1e5, 1e10)
    prf_hz: float | None = key(None, "Pulses a second.", 100, 50_000)
    chirp_rate_hz_per_s: float | None = key(None, "Positive if the frequency rises.", -1e16, 1e16)
    pulse_length_s: float | None = key(None, "A pulse's duration.", 1e-7, 1e-3)
    antenna_length_m: float | None = key(None, "Along track.", 0.5, 50)
    look_angle_deg: float | None = key(None, "From nadir to the beam's centre.", 5, 75)
    look_side: Literal["right", "left"] | None = key(None, "Of the direction of flight.")
    elevation_pattern: Literal["ERS-1", "ERS-2", "PALSAR-34.3", "PALSAR-21.5"] | None = key(
        None, "The measured beam across track. Roll and radiometry need it, or a beamwidth."
    )
    elevation_beamwidth_deg: float | None = key(None, "Instead, a sinc's one-way width at half power.", 0.3, 45)
    beam_line_deg: float | None = key(None, "The angle used ahead and behind, by default 0.443 λ/L.", 0.005, 10)
    yaw_steering: bool | None = key(None, "The satellite turns to follow its ground track.")
    calibration_db: float | None = key(None, "Added to the map's brightness.", -200, 200)

    @property
    def gives_pattern(self) -> bool:
        return bool(self.elevation_pattern or self.elevation_beamwidth_deg)


class OrbitConfig(Section):
    """Some raw files hold an orbit, but a precise one is better."""

    path: Path | None = key(None, "A CSV, .ebf, ODR, PRC, XML or TLE file, or a folder.")
    effective_velocity_m_per_s: float | None = key(
        None, "At mid swath. With no orbit it gives an image, but no map.", 1000, 9000
    )


class WindowConfig(Section):
    window: Literal["hamming", "kaiser", "none"] = key("hamming", "A taper lowers sidelobes, and costs resolution.")
    hamming_alpha: float = key(0.75, "Lower tapers more; 1 is flat.", 0.5, 1)
    kaiser_beta: float = key(2.5, "Higher tapers more.", 0, 12)

    @staticmethod
    def of(section: Mapping[str, Any]) -> "WindowConfig":
        """Return the window in a stored section, whatever else that holds."""
        return WindowConfig(**{name: section[name] for name in WindowConfig.model_fields})


class RangeCompressionConfig(WindowConfig):
    """Cleaning the echoes, and making each long pulse a sharp peak."""

    bandwidth_hz: float | None = key(None, "Keep only this much of the chirp's band.", 1e5, 1e10)
    remove_tones: bool = key(True, "Filter out steady tones.")
    remove_interference: bool = key(True, "Cut out brief, wide, moving or repeating interference.")
    level_gain: bool = key(True, "Undo unrecorded steps of gain.")


class DopplerConfig(Section):
    """The Doppler shift at the beam's centre. By default the echoes give it."""

    ambiguity: int | None = key(None, "The centroid at mid scene, in whole PRFs.", -50, 50)
    centroid_hz: float | None = key(None, "The processed band's centre at mid scene.", -1e5, 1e5)
    offset_hz: float = key(0.0, "Move the band off the centroid, to share it.", -25_000, 25_000)
    ambiguity_source: Literal["both", "echoes", "geometry"] = key(
        "both", "What settles the ambiguity; `geometry` is the nominal pointing."
    )


class AttitudeConfig(Section):
    """How the satellite is turned. If that is estimated, these angles are the first guess."""

    roll_deg: float | None = key(None, "Right side down. By default 0.", -ROLL_DEG, ROLL_DEG)
    pitch_deg: float | None = key(None, "Nose up. By default the raw file's, or 0.", -PITCH_DEG, PITCH_DEG)
    yaw_deg: float | None = key(None, "Nose right. By default the raw file's, or 0.", -YAW_DEG, YAW_DEG)
    source: Literal["estimated", "given"] = key("estimated", "From the echoes, or as given here.")
    path: Path | None = key(None, "A table of time, roll_deg, pitch_deg and yaw_deg. It implies `given`.")

    @property
    def radians(self) -> list[float]:
        """The roll, the pitch and the yaw, with NaN for one that is not given."""
        return [
            math.nan if angle is None else math.radians(angle)
            for angle in (self.roll_deg, self.pitch_deg, self.yaw_deg)
        ]

    @model_validator(mode="before")
    @classmethod
    def _a_record_is_given(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("path") and not keys.get("source"):
            return keys | {"source": "given"}
        return keys

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and (self.roll_deg or self.pitch_deg or self.yaw_deg):
            raise ValueError("give either path or the angles")
        if self.path and self.source != "given":
            raise ValueError("path is used only with `source: given`")
        return self


class AzimuthCompressionConfig(WindowConfig):
    """Summing the echoes along track into the single-look complex image (SLC)."""

    bandwidth_hz: float | None = key(None, "The Doppler band, by default the beam's.", 20, 50_000)
    height_m: float | None = key(None, "The height focused for, by default the ground's mean.", -1000, 9000)
    compensate_pattern: bool = key(True, "Divide out the antenna's fall-off along track.")
    autofocus: Auto | bool = key("auto", "By default only if the image is blurred, and the orbit can be to blame.")
    velocity_offset_m_per_s: float = key(
        0.0, "Added to the effective velocity, √Ω.", -LARGEST_VELOCITY_OFFSET, LARGEST_VELOCITY_OFFSET
    )
    partial_aperture: bool = key(False, "Keep partly lit pixels, which are dimmer and coarser.")


class MultilookConfig(Section):
    """Averaging pixels trades resolution for less speckle."""

    looks: int | None = key(None, "Along track. The default makes the resolution square.", 1, MOST_LOOKS)


class GeocodingConfig(Section):
    """Laying the image on a map. It needs dem or height_m, because a wrong height shifts the map."""

    height_m: float | None = key(None, "Level ground's height above dem_datum, or else the ellipsoid.", -1000, 9000)
    dem: Path | tuple[Path, ...] | None = key(
        None, "A raster of heights, zipped or not, or a list, folder or pattern of tiles."
    )
    dem_datum: Literal["ellipsoid", "EGM96", "EGM2008"] | float | Path | None = key(
        None, "What the heights count from, or a geoid's height or grid."
    )
    fill_voids: Auto | bool = key("auto", "By default only small voids, and plain sea.")
    raise_sea_floor: Auto | bool = key("auto", "Raise depths to sea level: by default those open to the sea.")
    reference: Literal["auto", "none", "dem"] | Path | tuple[Path, ...] = key(
        "auto", "Place the image by `dem`, an image, a shoreline or other passes. By default the DEM is tried."
    )
    spacing_m: float | None = key(None, "The pixels' size, by default about half the resolution.", 1e-6, 2000)
    radiometry: Literal["auto", "none", "flatten", "beta0", "sigma0", "gamma0", "rtc"] = key(
        "auto", "By default the antenna and range are taken out, and the slopes if placed on a DEM."
    )
    bounds_deg: tuple[float, float, float, float] | None = key(None, "Process only [west, south, east, north].")
    area: Path | None = key(None, "A GIS file whose bounds serve as bounds_deg.")
    crs: str = key("utm", "The scene's own zone, or any CRS that pyproj reads.")
    scale: Literal["amplitude", "power", "db"] = key("amplitude", "Of the map's values.")
    control_points: Path | None = key(None, "A CSV, GIS or .points file that places the image.")
    correction: Literal["auto", "timing", "orbit", "none"] = key(
        "auto", "What placing may change: clock and range (`timing`), the orbit, or the least needed."
    )
    complex: bool = key(False, "Also write gslc.tif, which keeps the phase.")
    complex_spacing_m: float | None = key(None, "The pixels of gslc.tif. The default loses no detail.", 0.05, 250)

    @property
    def height_is_assumed(self) -> bool:
        """Tell whether the user gave neither a height nor a DEM."""
        return not self.dem and self.height_m is None

    @property
    def names_reference(self) -> bool:
        return self.reference not in ("auto", "none")

    @property
    def reference_paths(self) -> tuple[Path, ...]:
        given = self.reference
        return given if isinstance(given, tuple) else (given,) if isinstance(given, Path) else ()

    @property
    def tries_dem(self) -> bool:
        """Tell whether the DEM is tried as a reference, unasked."""
        return self.reference == "auto" and bool(self.dem) and not self.control_points

    @property
    def corrects(self) -> bool:
        """Tell whether the image may be placed by a reference or by control points."""
        return bool(self.names_reference or self.tries_dem or self.control_points) and self.correction != "none"

    @field_validator("crs", mode="before")
    @classmethod
    def _crs_as_text(cls, crs: Any) -> Any:
        if isinstance(crs, Integral) and not isinstance(crs, bool):
            return f"EPSG:{crs}"
        return crs.to_string() if hasattr(crs, "to_string") else crs  # pyproj's and rasterio's objects have it.

    @field_validator("dem", mode="wrap")
    @classmethod
    def _tiles(cls, dem: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        paths = dem if isinstance(dem, list | tuple) else [dem]
        if not paths or not all(isinstance(path, str | Path) for path in paths):
            raise ValueError("should be a file, a folder, a pattern, or a list of them")
        return validate(dem)

    @field_validator("bounds_deg", mode="wrap")
    @classmethod
    def _a_box(cls, bounds: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(bounds, list | tuple) or len(bounds) != 4:
            raise ValueError("should be four degrees, as in [west, south, east, north]")
        box = west, south, east, north = validate(bounds)
        if not (-90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360 and west != east):
            raise ValueError(f"{list(box)} is not [west, south, east, north] in degrees, with south below north")
        if west > east and (east - west) % 360 > 180:
            raise ValueError(f"{list(box)} would go round the globe; west comes before east")
        return box

    @model_validator(mode="after")
    def _datum(self) -> Self:
        if self.area and self.bounds_deg:
            raise ValueError("give either area or bounds_deg")
        if self.reference == ():
            raise ValueError("reference: the list names no product")
        if self.reference == "dem" and not self.dem:
            raise ValueError("`reference: dem` needs geocoding.dem")
        if isinstance(self.dem_datum, float) and abs(self.dem_datum) > 200:
            raise ValueError(f"dem_datum: no geoid lies {self.dem_datum:g} m from the ellipsoid")
        return self


class ProcessingConfig(Section):
    """How the machine is used."""

    threads: int | None = key(None, "By default one a core, and at most 4 a GB.", 1, 1024)
    memory_gb: float = key(2.5, "The run stays within this.", LEAST_MEMORY_GB, 4096)
    block_lines: int | None = key(None, "Lines focused at a time, by default all that fit.", LEAST_BLOCK_LINES, 1e6)
    fft: Literal["builtin", "scipy"] = key("builtin", "`scipy` gives slower FFTs, as a cross-check.")


class OutputConfig(Section):
    """The product's folder."""

    directory: Path | None = key(None, "By default named after the input.")
    keep_slc: bool = key(True, "Without slc.h5, a product takes a quarter of the space.")
    compress: bool = key(False, "Lossless. It saves a quarter, and takes a few times as long.")


class Config(Section):
    """A validated run config. It cannot be changed; `load_config` takes overrides."""

    format_version: int = key(FORMAT_VERSION, "The version of the config's format.", 1)
    input: InputConfig
    sensor: SensorConfig = Field(default_factory=SensorConfig)
    orbit: OrbitConfig = Field(default_factory=OrbitConfig)
    range_compression: RangeCompressionConfig = Field(default_factory=RangeCompressionConfig)
    doppler: DopplerConfig = Field(default_factory=DopplerConfig)
    attitude: AttitudeConfig = Field(default_factory=AttitudeConfig)
    azimuth_compression: AzimuthCompressionConfig = Field(default_factory=AzimuthCompressionConfig)
    multilook: MultilookConfig = Field(default_factory=MultilookConfig)
    geocoding: GeocodingConfig = Field(default_factory=GeocodingConfig)
    processing: ProcessingConfig = Field(default_factory=ProcessingConfig)
    output: OutputConfig = Field(default_factory=OutputConfig)

    @model_validator(mode="after")
    def _no_place_without_orbit(self) -> Self:
        keys = [
            key for key in ("dem", "control_points", "bounds_deg", "area", "complex") if getattr(self.geocoding, key)
        ]
        keys += ["reference"] * self.geocoding.names_reference
        placing = ["orbit.path"] if self.orbit.path else [f"geocoding.{key}" for key in keys]
        if self.orbit.effective_velocity_m_per_s and placing:
            raise ValueError(f"orbit.effective_velocity_m_per_s is for echoes with no place, so leave out {placing[0]}")
        return self

    @property
    def last_stage(self) -> str:
        return "multilook" if self.orbit.effective_velocity_m_per_s else "geocoding"

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"{version} is from a later sarproc; this one reads up to {FORMAT_VERSION}")
        return version
