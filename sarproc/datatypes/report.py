"""`report.json` as one typed model. `scripts/reference` writes its JSON Schema into the package.

A field with a default is left out of the file where it does not apply. One without is always there, if only as null.
"""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer
from pydantic.json_schema import SkipJsonSchema

from sarproc.base.messages import Message
from sarproc.datatypes.sensor import Sensor
from sarproc.geometry.correction import Correction

_LOWEST_POWER = 1e-6  # The plots of spectra end 60 dB under their peak.
_OF_CORRECTION = {
    "along_track_m": "along_m",
    "across_track_m": "across_m",
    "radial_m": "radial_m",
    "time_offset_s": "time_s",
    "range_offset_m": "range_m",
}


def rounded(values: ArrayLike, digits: int) -> Any:
    """Round to a number or to nested lists of them, with None for NaN."""
    numbers = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]


def decibels_under_peak(power: np.ndarray) -> Any:
    relative = power / (power.max() or 1.0)
    return rounded(10 * np.log10(np.maximum(relative, _LOWEST_POWER)), 2)


def _about(description: str) -> Any:
    return Field(description=description)


def _stored_to(digits: int) -> PlainSerializer:
    """Mark a number that the stages use in full, and that is rounded only in the file."""
    return PlainSerializer(lambda value: round(value, digits), float)


class Record(BaseModel):
    # Keys that a later release adds are kept.
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    def plain(self) -> dict[str, Any]:
        """Return the record as JSON holds it."""
        return self.model_dump(mode="json", exclude_defaults=True)


class Raw(Record):
    """The echoes after repair."""

    format: str
    polarization: str | None
    polarizations: list[str] | None = Field(None, description="All channels that were processed, if several were.")
    clipped_share: float | None = Field(None, description="Of the values, at the converter's limits.")
    lines: int
    samples: int
    start_time: str = _about("The UTC line time of line 0.")
    time_is_reliable: bool = _about("False where the clock ran at a wrong rate, or the file's times disagree.")
    clock_reference_age_s: float | None = Field(None, description="From when the clock was tied to UTC to line 0.")
    resampled_about_hz: float | None = Field(default=None, description="Uneven pulses were resampled about this.")
    prf_of_tags_hz: float | None = Field(
        default=None, description="This PRF fits the time tags, if the stated one does not."
    )
    near_range_m: float
    bias: list[float] = _about("The means of I and of Q, which were removed.")
    conjugated: bool


class CarriedOrbit(Record):
    """The state vectors did not cover the lines, and were integrated over them."""

    seconds: float = _about("The furthest that any of those lines lies from a vector.")
    error_m: float = _about("What this adds to the orbit's error. `location` includes it.")


class Tone(Record):
    """Narrow interference."""

    frequency_hz: Annotated[float, PlainSerializer(round, int)] = _about("The tone has this frequency at baseband.")
    level_db: Annotated[float, _stored_to(1)] = _about("It stands this far over the neighbouring frequencies.")
    half_width_hz: SkipJsonSchema[float] = Field(0.0, exclude=True)  # Sizes its notch, and is not stored.


class GainStep(Record):
    """A step of the receiver's gain that no header records."""

    line: int
    step_db: Annotated[float, _stored_to(2)]
    parts_db: SkipJsonSchema[Any] = Field(None, exclude=True)  # This array has the step in each part of the range.


class CleaningSection(Record):
    """What the receiver added to the echoes, whether or not the config had it removed. Lines count after repair."""

    interference_lines: int = _about("Those with interference that is brief, wide or moving.")
    interference_share: float = _about("Of all the echoes, which cutting it out costs.")
    repeating_signal_db: float | None = _about("Of a signal that repeats in every line, over the echoes; or null.")
    gain_steps: list[GainStep]
    breaks: list[int] = _about("Lines that do not follow on from the one before, although their times do.")


class Signs(Record):
    """Standard errors by which the echoes favour each sign that was first assumed. Negative values speak against it."""

    chirp_evidence: float
    sideband_evidence: float | None = _about("Null without an orbit.")


class RangeSpectrum(Record):
    """The spectrum of the raw echoes, as the peak of each few bins."""

    frequency_hz: list[float]
    power_db: list[float]


class AzimuthSpectrum(Record):
    """The spectrum of signal memory, about the centre of the processed band."""

    offset_hz: list[float]
    power_db: list[float]


class Spectra(Record):
    """The data of two plots."""

    range: RangeSpectrum | None = None
    azimuth: AzimuthSpectrum | None = None


class AbsoluteEstimate(Record):
    """One method's estimate of the absolute centroid."""

    name: str = _about("`geometry`, `range_frequency` (MLCC) or `look_registration`.")
    centroid_hz: Annotated[float, _stored_to(1)]
    sigma_hz: Annotated[float, _stored_to(1)]


class CentroidCellColumns(Record):
    """The measured centroids. Each list has one value a cell."""

    time_s: list[float] = _about("From the first line.")
    slant_range_m: list[float]
    centroid_hz: list[float]
    sigma_hz: list[float]


class Doppler(Record):
    """The absolute Doppler centroid."""

    slant_range_m: list[float]
    centroid_hz: list[float] = _about("At those ranges and at mid scene, as focused with.")
    mid_centroid_hz: float
    ambiguity: int
    confidence: float | None = _about("The probability that the ambiguity is right; null if the config settled it.")
    witnesses: list[AbsoluteEstimate] = _about("The estimates that the ambiguity rests on.")
    misfit_hz: float | None = _about("The weighted RMS of the cells about the fitted attitude's centroid.")
    sigma_hz: float | None = Field(None, description="The error of the whole scene's measured centroid.")
    converged: bool | None = None
    cells: CentroidCellColumns


class Angles(Record):
    """At mid scene, with standard errors. An angle that cannot be measured is null."""

    roll_deg: float | None
    pitch_deg: float | None
    yaw_deg: float | None
    roll_sigma_deg: float | None
    pitch_sigma_deg: float | None
    yaw_sigma_deg: float | None
    pitch_yaw_separable: bool | None = None
    pitch_yaw_covariance_deg2: list[list[float]] | None = None
    drifts: bool | None = None
    converged: bool | None = None

    def angle(self, name: str) -> tuple[float | None, float | None]:
        """Return the roll, pitch or yaw, and its error."""
        return getattr(self, f"{name}_deg"), getattr(self, f"{name}_sigma_deg")


class AttitudeHistory(Record):
    """The attitude against seconds from the first line."""

    time_s: list[float]
    roll_deg: list[float]
    pitch_deg: list[float]
    yaw_deg: list[float]


class AttitudeSection(Angles):
    """The attitude. Where it is given, what the echoes show is under `estimate`."""

    source: Literal["estimated", "given"]
    estimate: Angles | None = None
    focused_with: AttitudeHistory


class Autofocus(Record):
    """The correction of √Ω by map drift."""

    evidence: bool
    correction_m_per_s: float
    sigma_m_per_s: float | None
    converged: bool | None = None


class ImageSection(Record):
    """The grid of slc.h5."""

    lines: int
    samples: int
    start_time: str = _about("The UTC zero-Doppler time of line 0.")
    near_range_m: float
    height_m: float = _about("Focused for.")
    height_is_assumed: bool | None = Field(None, description="The config gave neither a height nor a DEM.")
    relief_m: float | None = Field(None, description="The DEM's standard deviation about that height.")
    bandwidth_hz: float
    aperture_share: float | None = Field(None, description="What the median pixel has of a whole one, if any has less.")
    range_bandwidth_hz: float | None = Field(None, description="As much of the chirp's band as was kept.")
    velocity_offset_m_per_s: float


class SceneSection(Record):
    """What the image shows."""

    centre_deg: list[float] = _about("Longitude and latitude.")
    direction: Literal["ascending", "descending"]
    size_m: list[float] = _about("On the ground, along track and across.")
    incidence_deg: list[float] = _about("At the near and the far edge, on level ground.")
    resolution_m: list[float] = _about(
        "Of slc.h5 on the ground at mid swath, along track and across: the width at 3 dB."
    )


class SignalMemoryLine(Record):
    """Where in signal memory the pixels of the image's middle line have one beam angle or one Doppler frequency."""

    value: float = _about("Degrees or Hz.")
    eta_s: list[float]
    slant_range_m: list[float]


class BeamLines(Record):
    """The data of a plot."""

    beam: list[SignalMemoryLine]
    isodoppler: list[SignalMemoryLine]


class ControlPoint(Record):
    """A control point after the correction. Its figures are null if it was not found."""

    name: str
    line: float | None
    sample: float | None
    azimuth_time: str | None = None
    slant_range_m: float | None = None
    along_track_residual_m: float | None
    ground_range_residual_m: float | None


class CorrectionSection(Record):
    """By how much either the orbit was moved at the image's middle line, or the clock and the range were."""

    along_track_m: float
    across_track_m: float
    radial_m: float
    time_offset_s: float | None = Field(None, description="It is added to every line's time.")
    range_offset_m: float | None = Field(None, description="It is added to every slant range.")
    along_track_sigma_m: float | None
    across_track_sigma_m: float | None
    radial_sigma_m: float | None
    time_offset_sigma_s: float | None = None
    range_offset_sigma_m: float | None = None
    map_error_m: float | None = Field(None, description="What the correction's error leaves on the ground, in RMS.")

    @staticmethod
    def fields(correction: Correction, sigmas: Correction) -> dict[str, Any]:
        """Return the fields of a correction but for its drift, and of its standard errors."""
        values = {field: getattr(correction, name) for field, name in _OF_CORRECTION.items()}
        return values | {
            "{}_sigma_{}".format(*field.rsplit("_", 1)): rounded(getattr(sigmas, name), 7)
            for field, name in _OF_CORRECTION.items()
        }

    @property
    def correction(self) -> Correction:
        steady = Correction(**{name: getattr(self, field) or 0.0 for field, name in _OF_CORRECTION.items()})
        along, across, radial = getattr(self, "drift_m_per_s", None) or (0.0, 0.0, 0.0)
        return steady._replace(along_m_per_s=along, across_m_per_s=across, radial_m_per_s=radial)


class ControlPoints(CorrectionSection):
    """What the control points corrected, after any registration, with standard errors."""

    points: list[ControlPoint]


class Registration(CorrectionSection):
    """What the match with geocoding.reference corrected, with standard errors."""

    drift_m_per_s: list[float] | None = Field(default=None, description="Of the orbit, if the tie points show one.")
    drift_sigma_m_per_s: list[float] | None = None
    reference: str
    applied: bool = _about("False if the match was weak or ambiguous. Nothing was then corrected.")
    significance: float | None = _about("Of the best offset of the whole scene, in standard deviations of chance.")
    matched_by: str | None = Field(default=None, description="For another pass, `speckle` or `features`.")
    coherence: float | None = Field(default=None, description="Only format 1 has it. See `stack.json`.")
    line_shifts: list[float] | None = Field(
        default=None, description="Evenly from the first line to the last, the ground appears so many lines later."
    )
    reference_errors_m: list[float | None] | None = Field(
        default=None,
        description="Another pass's `orbit_m`, `clock_m`, `range_bias_m` and `fit_m`, which this inherits.",
    )
    tie_points: int = _about("Those that agree, and were used.")
    rejected_tie_points: int
    residual_rms_m: float | None
    scatter_m: float | None = Field(default=None, description="Of all tie points, rejected or not, beyond speckle's.")
    level_m: float | None = Field(default=None, description="Without a DEM, the reference was laid at this height.")
    map_error_m: float | None = _about("What the correction's error leaves on the ground, in RMS.")


class LocationSection(Record):
    """How well the product is placed: standard errors on the ground. A part that is not known is null."""

    expected_error_m: float | None = _about("The root of the parts' squares; null unless all are known.")
    known_error_m: float = _about("The same, of those that are.")
    orbit_m: float | None
    clock_m: float | None
    range_bias_m: float | None
    height_m: float | None = _about("What the error of the ground's height causes.")
    fit_m: float | None = _about("Of a registration or of control points, which take the place of the first three.")
    placed_by: str = _about("`orbit`, `registration` or `control_points`.")
    orbit: str | None = _about("The kind of orbit that the image was focused with.")
    rms_slope: float | None = Field(default=None, description="Of the DEM along one direction, in metres a metre.")
    assumptions: list[str] | None = Field(None, description="What the error rests on, and nothing has checked.")


class PixelCounts(Record):
    """Map pixels that have data, that lack it for either cause, and that are masked."""

    imaged: int
    without_height: int
    outside_beam: int
    layover: int
    shadow: int
    filled: int = Field(0, description="Those whose height was filled or raised, or is in doubt.")


class MapSection(Record):
    """The grid and the values of image.tif."""

    crs: str
    crs_name: str
    spacing_m: float
    height: int = _about("Rows.")
    width: int = _about("Columns.")
    transform: list[float] = _about("The six affine coefficients, in rasterio's order.")
    looks: int
    scale: str
    radiometry: str
    levelled: bool = Field(False, description="The swath was levelled as the image itself shows it.")
    mean_ground_height_m: float
    pixels: PixelCounts


class ComplexMapSection(Record):
    """The grid of gslc.tif, in the map's CRS."""

    spacing_m: float
    height: int = _about("Rows.")
    width: int = _about("Columns.")
    transform: list[float] = _about("The six affine coefficients, in rasterio's order.")


class InputFile(Record):
    """A file that shaped the product."""

    path: str
    bytes: int
    sha256: str
    sampled: bool = Field(
        default=False, description="The checksum is of pieces of the file, since only an area was read."
    )
    modified_ns: int | None = Field(default=None, description="When a sampled file was last changed, which counts too.")


class Sections(Record):
    """What the stages found. Each result fills in its own sections."""

    sensor: Sensor | None = None
    raw: Raw | None = None
    carried_orbit: CarriedOrbit | None = None
    cleaning: CleaningSection | None = None
    tones: list[Tone] | None = None
    signs: Signs | None = None
    doppler: Doppler | None = None
    attitude: AttitudeSection | None = None
    autofocus: Autofocus | None = None
    sqrt_omega_m_per_s: float | None = None
    image: ImageSection | None = None
    scene: SceneSection | None = None
    registration: Registration | None = None
    control_points: ControlPoints | None = None
    location: LocationSection | None = None
    map: MapSection | None = None
    complex_map: ComplexMapSection | None = None
    beam_lines: BeamLines | None = None
    spectra: Spectra | None = None

    def sections(self) -> dict[str, Any]:
        """Return the sections that are filled in, by name."""
        return {name: getattr(self, name) for name in Sections.model_fields if getattr(self, name) is not None}

    def corrections(self) -> list[CorrectionSection]:
        """Return the corrections that were made, in order."""
        made = [self.registration if self.registration and self.registration.applied else None, self.control_points]
        return [section for section in made if section]

    def updated(self, later: "Sections") -> "Sections":
        """Return these sections with those that `later` fills in. Only `spectra` is shared."""
        sections = self.sections() | later.sections()
        if self.spectra and later.spectra:
            sections["spectra"] = Spectra(
                range=later.spectra.range or self.spectra.range, azimuth=later.spectra.azimuth or self.spectra.azimuth
            )
        return Sections(**sections)


class Findings(Sections):
    """What the stages found, repaired and warned of. slc.h5 holds these, as far as the focusing goes."""

    format_version: int
    messages: list[Message] = _about("Each warning and note. The manual has a table of the codes.")
    warnings: list[str] = _about("The texts of the warnings, which say that the product may be wrong.")
    notes: list[str] | None = Field(None, description="The texts of the notes, which call for no action.")
    doubts: list[str] | None = Field(None, description="The texts of those warnings that a correction would answer.")
    repairs: dict[str, int] = _about("How often each repair was made.")


class Report(Findings):
    """The report of a sarproc product."""

    software: Literal["sarproc"]
    until: str = _about("The last stage that ran.")
    inputs: list[InputFile]
    request_sha256: str = _about("Of the config as it was asked for, without its paths.")
    versions: dict[str, str]
    timings_s: dict[str, float]
    peak_memory_gb: dict[str, float | None] = _about("The process's peak when each step last ended.")
    files: list[str] = _about("What sarproc wrote in the folder.")
    sampled_sha256: dict[str, str] | None = Field(
        None, description="Of each of those, to notice one that is not whole."
    )
