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
    """These keys say how a flat binary file holds its pairs of I and Q, the two parts of a complex sample."""

    samples: int = key(..., "Each line has this many complex samples.", 1, 1e6)
    dtype: Literal["uint8", "int8", "uint16", "int16", "int32", "float32", "float64"] = key(
        ..., "I and Q are each stored as this type."
    )
    byte_order: Literal["little", "big"] = key("little", "Numbers that are wider than a byte have this byte order.")
    order: Literal["iq", "qi"] = key("iq", "Each pair is stored in this order.")
    header_bytes: int = key(0, "This many bytes are skipped at the start of the file.", 0)
    line_prefix_bytes: int = key(0, "This many bytes are skipped before each line.", 0)
    line_suffix_bytes: int = key(0, "This many bytes are skipped after each line.", 0)


class InputConfig(Section):
    """The input is a file of raw echoes, with one line for each pulse, or a finished slc.h5 to map again."""

    path: Path | tuple[Path, ...] = key(
        ..., "Name the raw file, its zip or tar, or an slc.h5; or a list or folder of one take's frames."
    )
    format: Format | None = key(None, "The format is recognised from the file unless you set it here.")
    lines: tuple[int, int] | None = key(None, "Only the file's rows [first, stop] are read, counted from 0.")
    samples: tuple[int, int] | None = key(None, "Only each line's complex samples [first, stop] are read.")
    lost_lines: tuple[tuple[int, int], ...] = key(
        (), "Before each [row, count], so many lines were lost that the file does not show. A run finds them."
    )
    start_time: str | None = key(None, "Row 0 was sent at this UTC time. It overrides the file's own.")
    time_offset_s: float = key(0.0, "This is added to the time of every line, to correct a clock.", -1e6, 1e6)
    range_offset_m: float = key(0.0, "This is added to every range, on top of the mission's known bias.", -1e6, 1e6)
    polarization: Polarization | Literal["all"] | tuple[Polarization, ...] | None = key(
        None, "Name a channel, a list of them, or `all`. The default is one that is sent and received alike, as HH is."
    )
    band: Literal["A", "B"] | None = key(None, "This band of a NISAR file is read. The default is the first.")
    conjugate: bool | None = key(None, "This conjugates the echoes, or forbids it. By default they decide.")
    dataset: str | None = key(None, "The echoes are in this variable of a .mat or HDF5 file that holds several.")
    layout: LayoutConfig | None = key(None, "A flat binary file needs this description of its bytes.")
    near_range_m: float | None = key(None, "Sample 0 has this slant range. A bare array needs it.", 1e5, 5e7)
    attenuation_path: Path | None = key(None, "This file's attenuation, in dB for each row, is undone.")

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
    """These keys override what the file says of the radar. A bare array needs all from carrier_hz to look_side."""

    name: str | None = key(None, "The reports call the sensor by this name.")
    carrier_hz: float | None = key(None, "The radar transmits at this centre frequency.", 1e8, 1e11)
    sampling_rate_hz: float | None = key(None, "The receiver takes this many complex samples a second.", 1e5, 1e10)
    prf_hz: float | None = key(None, "The radar sends this many pulses a second, its PRF.", 100, 50_000)
    chirp_rate_hz_per_s: float | None = key(None, "The pulse's frequency rises at this rate.", -1e16, 1e16)
    pulse_length_s: float | None = key(None, "Each pulse lasts this long.", 1e-7, 1e-3)
    antenna_length_m: float | None = key(None, "The antenna is this long in the direction of flight.", 0.5, 50)
    look_angle_deg: float | None = key(None, "The centre of the beam points this far from straight down.", 5, 75)
    look_side: Literal["right", "left"] | None = key(None, "The radar looks to this side of the direction of flight.")
    elevation_pattern: Literal["ERS-1", "ERS-2", "PALSAR-34.3", "PALSAR-21.5"] | None = key(
        None, "The beam has this measured shape across track. Roll and radiometry need it, or a beamwidth."
    )
    elevation_beamwidth_deg: float | None = key(
        None, "In place of that pattern, the one-way beam is a sinc of this width at half power.", 0.3, 45
    )
    beam_line_deg: float | None = key(
        None, "Echoes are used to this angle ahead and behind, by default 0.443 λ / L.", 0.005, 10
    )
    yaw_steering: bool | None = key(None, "The satellite turns to follow its track over the rotating Earth.")
    calibration_db: float | None = key(None, "This is added to the map's brightness, to calibrate it.", -200, 200)

    @property
    def gives_pattern(self) -> bool:
        return bool(self.elevation_pattern or self.elevation_beamwidth_deg)


class OrbitConfig(Section):
    """The orbit says where the satellite was. Some raw files hold one, and a precise one is better."""

    path: Path | None = key(None, "Name a CSV, .ebf, ODR, PRC, XML or TLE file, or a folder of them.")
    effective_velocity_m_per_s: float | None = key(
        None, "With no orbit, this effective velocity at mid swath gives a focused image, but no map.", 1000, 9000
    )


class WindowConfig(Section):
    window: Literal["hamming", "kaiser", "none"] = key(
        "hamming", "This taper across the band lowers a bright target's sidelobes, and costs a little resolution."
    )
    hamming_alpha: float = key(0.75, "The Hamming window is α + (1 − α) cos. A lower α tapers more.", 0.5, 1)
    kaiser_beta: float = key(2.5, "A higher β makes the Kaiser window taper more.", 0, 12)

    @staticmethod
    def of(section: Mapping[str, Any]) -> "WindowConfig":
        """Return the window in a stored section, whatever else that holds."""
        return WindowConfig(**{name: section[name] for name in WindowConfig.model_fields})


class RangeCompressionConfig(WindowConfig):
    """Range compression cleans the echoes, and turns each long pulse into a sharp peak at its range."""

    bandwidth_hz: float | None = key(None, "Only this much of the chirp's band is kept, about its centre.", 1e5, 1e10)
    remove_tones: bool = key(True, "Interference at steady frequencies is found and filtered out.")
    remove_interference: bool = key(True, "Brief, wide, moving or repeating interference is cut out.")
    level_gain: bool = key(True, "Steps of the receiver's gain that no header records are undone.")


class DopplerConfig(Section):
    """The Doppler centroid is the frequency shift at the beam's centre. By default the echoes give it."""

    ambiguity: int | None = key(
        None, "The centroid lies this many whole PRFs from zero, at the scene's centre.", -50, 50
    )
    centroid_hz: float | None = key(None, "The processed band is centred here, at the scene's centre.", -1e5, 1e5)
    offset_hz: float = key(0.0, "The processed band is moved this far off the centroid, to share it.", -25_000, 25_000)
    ambiguity_source: Literal["both", "echoes", "geometry"] = key(
        "both", "The ambiguity is settled by the echoes, by the antenna's nominal pointing, or by both."
    )


class AttitudeConfig(Section):
    """The attitude is how the satellite is turned. If it is estimated, the angles here are the first guess."""

    roll_deg: float | None = key(
        None, "The roll is positive with the right side down. Its default is 0.", -ROLL_DEG, ROLL_DEG
    )
    pitch_deg: float | None = key(
        None, "The pitch is positive with the nose up. Its default is the raw file's, or 0.", -PITCH_DEG, PITCH_DEG
    )
    yaw_deg: float | None = key(
        None, "The yaw is positive with the nose to the right. Its default is the raw file's, or 0.", -YAW_DEG, YAW_DEG
    )
    source: Literal["estimated", "given"] = key(
        "estimated", "The attitude is either estimated from the echoes, or taken as it is given here."
    )
    path: Path | None = key(
        None, "This CSV of time, roll_deg, pitch_deg and yaw_deg replaces the three angles. It implies `given`."
    )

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
    """Azimuth compression sums the echoes along track into the focused, single-look complex image (SLC)."""

    bandwidth_hz: float | None = key(None, "This Doppler band is used. The default is the beam's.", 20, 50_000)
    height_m: float | None = key(None, "The focus is for this height, by default the ground's mean.", -1000, 9000)
    compensate_pattern: bool = key(True, "The antenna's fall-off along track is divided out within the band.")
    autofocus: Auto | bool = key(
        "auto", "The focus is corrected from the echoes: by default if it is blurred, and the orbit can be to blame."
    )
    velocity_offset_m_per_s: float = key(
        0.0, "This is added to the effective velocity, √Ω.", -LARGEST_VELOCITY_OFFSET, LARGEST_VELOCITY_OFFSET
    )
    partial_aperture: bool = key(False, "Pixels that are only partly lit are kept. They are dimmer and coarser.")


class MultilookConfig(Section):
    """Multilooking averages neighbouring pixels. It trades resolution for less speckle, the grain of a radar image."""

    looks: int | None = key(
        None, "This many looks are averaged along track. The default makes the resolution square.", 1, MOST_LOOKS
    )


class GeocodingConfig(Section):
    """Geocoding lays the image on a map. It needs dem or height_m, because a wrong height shifts the map."""

    height_m: float | None = key(
        None, "The ground is level, at this height above dem_datum, or else the ellipsoid.", -1000, 9000
    )
    dem: Path | tuple[Path, ...] | None = key(
        None, "Name a digital elevation model: a raster, zipped or not, or a list, folder or pattern of tiles."
    )
    dem_datum: Literal["ellipsoid", "EGM96", "EGM2008"] | float | Path | None = key(
        None, "Name the surface that dem or height_m counts from, or give the geoid's height or grid file."
    )
    fill_voids: Auto | bool = key(
        "auto", "The DEM's voids are filled: by default only small ones, and those that are plainly sea."
    )
    raise_sea_floor: Auto | bool = key(
        "auto", "The DEM's depths are raised to sea level: by default only those that are open to the sea."
    )
    reference: Literal["auto", "none", "dem"] | Path | tuple[Path, ...] = key(
        "auto",
        "The image is placed by matching it to `dem`, a georeferenced image, a shoreline, or other passes' products."
        " By default the DEM is tried, and used if it clearly beats the orbit.",
    )
    spacing_m: float | None = key(
        None, "The map's pixels have this size. The default is a round figure near half the resolution.", 1e-6, 2000
    )
    radiometry: Literal["auto", "none", "flatten", "beta0", "sigma0", "gamma0", "rtc"] = key(
        "auto", "The brightness is freed of the antenna and the range, and of the slopes where it is placed on a DEM."
    )
    bounds_deg: tuple[float, float, float, float] | None = key(
        None, "Only the area [west, south, east, north] is read, focused and mapped."
    )
    area: Path | None = key(None, "The bounds of this shapefile, GeoPackage, KML or GeoJSON serve as bounds_deg.")
    crs: str = key("utm", "The map's CRS is `utm`, the scene's own zone, or any that pyproj reads.")
    scale: Literal["amplitude", "power", "db"] = key("amplitude", "The map's values are on this scale.")
    control_points: Path | None = key(None, "The known places in this CSV, GIS or .points file place the image.")
    correction: Literal["auto", "timing", "orbit", "none"] = key(
        "auto", "A reference or control points correct clock and range (`timing`), the orbit, or the least they need."
    )
    complex: bool = key(False, "This also writes gslc.tif, a map that keeps the phase, for interferometry.")
    complex_spacing_m: float | None = key(
        None, "The pixels of gslc.tif have this size. The default loses no detail.", 0.05, 250
    )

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
    """These keys say how the machine is used."""

    threads: int | None = key(
        None, "This many threads are used: by default one for each core, and at most 4 for each GB.", 1, 1024
    )
    memory_gb: float = key(2.5, "The run stays within this much memory.", LEAST_MEMORY_GB, 4096)
    block_lines: int | None = key(
        None, "This many image lines are focused at a time, by default all that fit.", LEAST_BLOCK_LINES, 1e6
    )
    fft: Literal["builtin", "scipy"] = key("builtin", "`scipy` gives slower FFTs, as a cross-check.")


class OutputConfig(Section):
    """The product is the folder of files that a run writes."""

    directory: Path | None = key(None, "The product goes here. The default is named after the input.")
    keep_slc: bool = key(True, "Without slc.h5, a mapped product takes a quarter of the space.")
    compress: bool = key(False, "Lossless compression saves about a quarter, and takes a few times as long.")


class Config(Section):
    """A validated run config. It cannot be changed; `load_config` takes overrides."""

    format_version: int = key(FORMAT_VERSION, "This is the version of the config's format. Saved configs carry it.", 1)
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
