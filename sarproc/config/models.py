"""Every key of a run config, with its default, bounds and documentation."""

import math
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from sarproc.config.section import Section, key, utc_text

Format = Literal["seasat", "ers", "ers-envisat", "palsar", "nisar", "npy", "mat", "hdf5", "binary", "slc"]
FORMAT_VERSION = 1  # Chosen: of configs, slc.h5 and reports. It rises when what is stored changes its meaning.


class LayoutConfig(Section):
    """How a flat binary file holds its I/Q pairs."""

    samples: int = key(..., "Complex samples in a line.", 1, 1e6)
    dtype: Literal["uint8", "int8", "uint16", "int16", "int32", "float32", "float64"] = key(..., "Type of I and of Q.")
    byte_order: Literal["little", "big"] = key("little", "Of numbers wider than a byte.")
    order: Literal["iq", "qi"] = key("iq", "Which of a pair comes first.")
    header_bytes: int = key(0, "Skipped at the start of the file.", 0)
    line_prefix_bytes: int = key(0, "Skipped before each line.", 0)
    line_suffix_bytes: int = key(0, "Skipped after each line.", 0)


class InputConfig(Section):
    """The raw file, or an slc.h5 to map again."""

    path: Path = key(..., "The raw file; for CEOS also its leader; a folder with one scene; or an slc.h5.")
    format: Format | None = key(None, "Recognised if absent.")
    lines: tuple[int, int] | None = key(None, "[first, stop] of the file's rows before repair, from 0.")
    samples: tuple[int, int] | None = key(None, "[first, stop] of the complex samples, from 0.")
    start_time: str | None = key(None, "UTC line time of the file's row 0; overrides the file's.")
    time_offset_s: float = key(0.0, "Added to every line time.", -1e6, 1e6)
    range_offset_m: float = key(0.0, "Added to every range, after the preset's bias.", -1e6, 1e6)
    polarization: Literal["HH", "HV", "VH", "VV", "LH", "LV", "RH", "RV"] | None = key(
        None, "The channel; by default the co-polarised one."
    )
    band: Literal["A", "B"] | None = key(None, "Of an L0B file; by default A, or its only one.")
    conjugate: bool | None = key(None, "Conjugate the baseband. If absent, only where the echoes demand it.")
    dataset: str | None = key(None, "The variable of a .mat or HDF5 file that holds several.")
    layout: LayoutConfig | None = key(None, "For a flat binary file.")
    near_range_m: float | None = key(None, "Slant range of the file's sample 0. A bare array needs it.", 1e5, 5e7)
    attenuation_path: Path | None = key(None, "Receiver attenuation to undo: dB, one value a row.")

    _time = field_validator("start_time")(utc_text)

    @field_validator("lines", "samples")
    @classmethod
    def _rising(cls, span: tuple[int, int]) -> tuple[int, int]:
        if not 0 <= span[0] < span[1]:
            raise ValueError(f"needs 0 ≤ first < stop, not {list(span)}")
        return span


class SensorConfig(Section):
    """Overrides for the format's preset or metadata. A bare array needs all keys from carrier_hz to look_side."""

    name: str | None = key(None, "For the reports.")
    carrier_hz: float | None = key(None, "Centre frequency.", 1e8, 1e11)
    sampling_rate_hz: float | None = key(None, "Complex samples a second.", 1e5, 1e10)
    prf_hz: float | None = key(None, "Pulse repetition frequency.", 100, 50_000)
    chirp_rate_hz_per_s: float | None = key(None, "Negative for a falling chirp.", -1e16, 1e16)
    pulse_length_s: float | None = key(None, "Length of the chirp.", 1e-7, 1e-3)
    antenna_length_m: float | None = key(None, "Along track.", 0.5, 50)
    look_angle_deg: float | None = key(None, "From nadir to the boresight.", 5, 75)
    look_side: Literal["right", "left"] | None = key(None, "Of the direction of flight.")
    elevation_beamwidth_deg: float | None = key(None, "One-way, at 3 dB. Roll and radiometry need it.", 0.3, 45)
    beam_line_deg: float | None = key(None, "β of the outer beam lines; by default 0.443 λ / L.", 0.005, 10)
    yaw_steering: bool | None = key(None, "Zero yaw is along the real track, not the inertial velocity.")


class OrbitConfig(Section):
    """The satellite's path."""

    path: Path | None = key(
        None, "CSV, .ebf or two-line elements, or a folder to choose from. Overrides the raw file's."
    )


class WindowConfig(Section):
    window: Literal["hamming", "kaiser", "none"] = key("hamming", "Weighting across the band.")
    hamming_alpha: float = key(0.75, "The window is α + (1 − α) cos.", 0.5, 1)
    kaiser_beta: float = key(2.5, "Shape of the Kaiser window.", 0, 12)

    @staticmethod
    def of(section: Mapping[str, Any]) -> "WindowConfig":
        """The window in a stored section, whatever else that holds."""
        return WindowConfig(**{name: section[name] for name in WindowConfig.model_fields})


class RangeCompressionConfig(WindowConfig):
    """Echoes to signal memory."""

    bandwidth_hz: float | None = key(
        None, "Keep only this much of the chirp's band, about its centre. The default keeps all of it.", 1e5, 1e10
    )
    remove_tones: bool = key(True, "Find narrow interference and notch it.")
    remove_interference: bool = key(
        True, "Cut out interference that is brief, wide or moving, and remove a signal that repeats in every line."
    )
    level_gain: bool = key(True, "Undo steps of the receiver's gain that no header records.")


class DopplerConfig(Section):
    """The Doppler centroid, which is estimated from the echoes."""

    ambiguity: int | None = key(None, "Override: the centroid at mid swath and mid scene in PRFs, rounded.", -50, 50)
    centroid_hz: float | None = key(None, "Override: the band's absolute centre at mid swath and mid scene.", -1e5, 1e5)
    ambiguity_source: Literal["both", "echoes", "geometry"] = key("both", "Which evidence settles the ambiguity.")


class AnglesConfig(Section):
    roll_deg: float = key(0.0, "Right side down.", -30, 30)
    pitch_deg: float = key(0.0, "Nose up.", -10, 10)
    yaw_deg: float = key(0.0, "Nose right.", -10, 10)

    @property
    def radians(self) -> tuple[float, float, float]:
        """Roll, pitch and yaw."""
        return math.radians(self.roll_deg), math.radians(self.pitch_deg), math.radians(self.yaw_deg)


class AttitudeConfig(AnglesConfig):
    """Where the antenna points. With `source: estimated`, the angles are the centre of the prior."""

    source: Literal["estimated", "given"] = key("estimated", "Which attitude places the beam lines.")
    path: Path | None = key(
        None, "CSV of time, roll_deg, pitch_deg and yaw_deg, in place of the angles. It implies `given`."
    )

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
    """Signal memory to image memory."""

    bandwidth_hz: float | None = key(None, "The Doppler band; by default between the outer beam lines.", 20, 50_000)
    compensate_pattern: bool = key(True, "Divide out the azimuth antenna pattern within the band.")
    autofocus: bool = key(False, "Correct Ω from the echoes, where they give evidence.")
    velocity_offset_m_per_s: float = key(0.0, "Added to √Ω.", -500, 500)
    partial_aperture: bool = key(False, "Keep pixels that the data light for only part of their aperture.")


class MultilookConfig(Section):
    """Speckle against resolution."""

    looks: int | None = key(None, "Azimuth looks summed in power; by default for a square resolution cell.", 1, 256)


class GeocodingConfig(Section):
    """Image memory to a map."""

    crs: str = key("utm", "`utm` (polar stereographic beyond its limits), or anything that pyproj reads.")
    spacing_m: float | None = key(None, "By default a round figure near half the resolution.", 1e-6, 2000)
    height_m: float = key(
        0.0, "Of the ground above the ellipsoid. With neither it nor a DEM, the run warns.", -1000, 9000
    )
    dem: Path | tuple[Path, ...] | None = key(
        None, "Heights: a raster in any CRS, zipped or not; or a list, a folder or a pattern of such tiles."
    )
    dem_datum: Literal["ellipsoid", "EGM96", "EGM2008"] | float | Path | None = key(
        None, "What the DEM's heights count from, unless its CRS says. Also the geoid's height in metres, or its grid."
    )
    reference: Literal["dem"] | Path | None = key(
        None, "Correct the orbit by matching the image to the DEM, a georeferenced image, or a GeoJSON shoreline."
    )
    bounds_deg: tuple[float, float, float, float] | None = key(
        None, "[west, south, east, north]: read, focus and map only what this area needs."
    )
    control_points: Path | None = key(None, "Ground positions that correct the orbit: CSV, GeoJSON or QGIS .points.")
    radiometry: Literal["none", "flatten", "beta0", "sigma0", "gamma0", "rtc"] = key(
        "none", "All are relative. `rtc` is γ⁰ with the brightness of slopes taken out."
    )
    scale: Literal["amplitude", "power", "db"] = key("amplitude", "Of the map's values.")
    complex: bool = key(False, "Also write gslc.tif, a map that keeps the phase, for interferometry.")
    complex_spacing_m: float | None = key(
        None, "The pixel size of gslc.tif. The default is the coarsest round figure that loses no detail.", 0.05, 250
    )

    @field_validator("crs", mode="before")
    @classmethod
    def _crs_as_text(cls, crs: Any) -> Any:
        if isinstance(crs, Integral) and not isinstance(crs, bool):
            return f"EPSG:{crs}"
        return crs.to_string() if hasattr(crs, "to_string") else crs  # pyproj's and rasterio's objects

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
        if self.reference == "dem" and not self.dem:
            raise ValueError("`reference: dem` needs geocoding.dem")
        if isinstance(self.dem_datum, float) and abs(self.dem_datum) > 200:
            raise ValueError(f"dem_datum: no geoid lies {self.dem_datum:g} m from the ellipsoid")
        return self


class ProcessingConfig(Section):
    """How the machine is used."""

    threads: int | None = key(
        None, "By default every core; at most 4 for each GB of memory_gb. The pixels do not depend on it.", 1, 1024
    )
    memory_gb: float = key(2.5, "Budget for resident memory.", 0.6, 4096)
    block_lines: int | None = key(None, "Image lines focused at a time; by default what fits the budget.", 64, 1e6)
    fft: Literal["builtin", "scipy"] = key("builtin", "scipy is slower, and serves as a cross-check.")


class OutputConfig(Section):
    """The product."""

    directory: Path | None = key(None, "By default named after the input, in the working folder.")
    keep_slc: bool = key(True, "Keep slc.h5.")
    compress: bool = key(False, "Compress.")


class Config(Section):
    """A validated run config. It cannot be changed; `load_config` takes overrides."""

    format_version: int = key(FORMAT_VERSION, "Of the config; saved configs carry it.", 1)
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

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"{version} is from a later sarproc; this one reads up to {FORMAT_VERSION}")
        return version
