"""The image as a SICD in a NITF file. Its XML follows NGA.STND.0024-1, version 1.3.0, and sarkit writes that.

SICD describes an image by polynomials in metres from one pixel, the *scene centre point*: x along rows, which is slant
range, and y along columns. Seen from above y must lie to the left of x, so a radar that looks left has its lines in
reverse. Times count from `start`, and COA is the centre of a pixel's aperture.
"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import sarkit.sicd
import shapely
from lxml import etree
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike

from sarproc import __version__
from sarproc.base import times
from sarproc.base.progress import ProgressSpan
from sarproc.config.models import WindowConfig
from sarproc.datatypes.image import ImageGeometry
from sarproc.dsp.filters import across_band, width_at_3_db
from sarproc.geometry import earth, geo2rdr
from sarproc.products.product import Product
from sarproc.text.values import instant

SUFFIXES = (".nitf",)
MARK = rb"NITF.{11}sarproc"  # The header names us as the originating station.
PIXEL_BYTES = 8
_PIXEL = np.dtype(">c8")
_BLOCK = (8192, 256)  # These lines and samples are 17 MB, in whole chunks of slc.h5.
_SOURCE_LETTERS = 42  # Source: NITF's field for the image's source has this length.

Element = dict[str, Any]
_ROOT = "{urn:SICD:1.3.0}SICD"
_UNIFORM_WIDTH = 0.8859  # Source: the standard gives this 3 dB width without a window, in 1 / bandwidth.
_POLARIZATIONS = {"H": "H", "V": "V", "L": "LHC", "R": "RHC"}

_SPARE_SHARE = 1e-5  # The corners hold the valid area by this share, so that rounding cannot undo it.
_FIT_POINTS = 25  # The polynomials are fitted to this many pixels along each axis.
_DEGREE = 4  # Of the polynomials, along each axis.
_SECONDS_PER_DEGREE = 40  # In time they get one more for this long. Pixels then project within centimetres.
_HIGHEST_DEGREE = 12  # Beyond this, the powers of metres lose precision.
_LEAST_ETA_S = 0.01  # Nearer to zero Doppler, the range rate is too small to be divided.


def write(product: Product, stem: Path, done: ProgressSpan) -> None:
    """`stem` is the file's path without a suffix. A SICD's rows are our samples, and its columns our lines."""
    image = product.image
    unclassified = {"security": {"clas": "U"}}
    source = image.geometry.sensor.name.encode("ascii", "replace").decode()[:_SOURCE_LETTERS]
    metadata = sarkit.sicd.NitfMetadata(
        xmltree=describe(product, stem.name),
        file_header_part={"ostaid": "sarproc"} | unclassified,  # type: ignore[arg-type]
        im_subheader_part={"isorce": source} | unclassified,  # type: ignore[arg-type]
        de_subheader_part=unclassified,  # type: ignore[arg-type]
    )
    layout = sarkit.sicd.jbp_from_nitf_metadata(metadata)
    lines, samples = image.shape
    backwards = image.geometry.beam.side == "left"
    with Path(f"{stem}.nitf").open("wb") as file, sarkit.sicd.NitfWriter(file, metadata, layout):
        # A large image lies in several segments.
        row_offsets = [
            segment["Data"].get_offset() + row * lines * PIXEL_BYTES
            for segment in layout["ImageSegments"]
            for row in range(segment["subheader"]["NROWS"].value)
        ]
        for sample in range(0, samples, _BLOCK[1]):
            for line in range(0, lines, _BLOCK[0]):
                block = image.read(slice(line, line + _BLOCK[0]), slice(sample, sample + _BLOCK[1]))
                first_column = lines - line - len(block) if backwards else line
                rows = np.ascontiguousarray((block[::-1] if backwards else block).T, _PIXEL)
                for row, pixels in enumerate(rows, sample):
                    file.seek(row_offsets[row] + first_column * PIXEL_BYTES)
                    file.write(pixels.tobytes())
            done((sample + _BLOCK[1]) / samples)


def describe(product: Product, name: str) -> etree._ElementTree:
    geometry = product.geometry
    sensor = geometry.sensor
    raw = product.findings.raw
    assert raw is not None
    epoch, seconds = instant(raw.start_time)
    grid = IncaGrid(geometry, (epoch - geometry.epoch).total_seconds() + seconds)
    duration_s = raw.lines / sensor.prf_hz
    valid = _valid_polygon(grid)
    transmitted, received = (_POLARIZATIONS.get(letter) for letter in geometry.polarization or "??")
    polarization = f"{transmitted}:{received}" if transmitted and received else "UNKNOWN"
    autofocus = product.findings.autofocus

    root = etree.Element(_ROOT)
    sicd = sarkit.sicd.ElementWrapper(root)
    sicd["CollectionInfo"] = {
        "CollectorName": sensor.name,
        "CoreName": name,
        "CollectType": "MONOSTATIC",
        "RadarMode": {"ModeType": "STRIPMAP"},
        "Classification": "UNCLASSIFIED",
    }
    sicd["ImageCreation"] = {"Application": f"sarproc {__version__}", "DateTime": datetime.now(UTC)}
    size = {"NumRows": geometry.samples, "NumCols": geometry.lines}
    sicd["ImageData"] = size | {
        "PixelType": "RE32F_IM32F",
        "FirstRow": 0,
        "FirstCol": 0,
        "FullImage": size,
        "SCPPixel": grid.centre_pixel,
        "ValidData": valid,
    }
    sicd["GeoData"] = places = _geo_data(grid, valid)
    sicd["Grid"] = _grid(grid, valid, WindowConfig.of(product.focusing["range_compression"]))
    pulses = {"IPPStart": 0, "IPPEnd": raw.lines - 1, "IPPPoly": [0, sensor.prf_hz]}
    sicd["Timeline"] = {
        "CollectStart": times.moment(epoch, seconds).replace(tzinfo=UTC),
        "CollectDuration": duration_s,
        "IPP": {"@size": 1, "Set": [{"@index": 1, "TStart": 0, "TEnd": duration_s} | pulses]},
    }
    sicd["Position"] = {"ARPPoly": grid.position(duration_s)}
    sicd["RadarCollection"] = _radar(geometry) | {
        "Area": {"Corner": np.column_stack([places["ImageCorners"], np.full(4, geometry.height)])},
        "TxPolarization": transmitted or "UNKNOWN",
        "RcvChannels": {"@size": 1, "ChanParameters": [{"@index": 1, "TxRcvPolarization": polarization}]},
    }
    half_band = geometry.range_bandwidth / 2
    sicd["ImageFormation"] = {
        "RcvChanProc": {"NumChanProc": 1, "ChanIndex": [1]},
        "TxRcvPolarizationProc": polarization,
        "TStartProc": 0,
        "TEndProc": duration_s,
        "TxFrequencyProc": {"MinProc": sensor.carrier_hz - half_band, "MaxProc": sensor.carrier_hz + half_band},
        "ImageFormAlgo": "RMA",
        "STBeamComp": "SV" if product.focusing["azimuth_compression"]["compensate_pattern"] else "NO",
        "ImageBeamComp": "NO",
        "AzAutofocus": "GLOBAL" if autofocus and autofocus.evidence else "NO",
        "RgAutofocus": "NO",
    }
    sicd["RMA"] = {"RMAlgoType": "RG_DOP", "ImageType": "INCA", "INCA": _inca(grid)}
    sicd["SCPCOA"] = sarkit.sicd.compute_scp_coa(root.getroottree())
    return root.getroottree()


class IncaGrid:
    """A zero-Doppler image as SICD's INCA case has it. Its times count from `start`, in seconds from the epoch."""

    def __init__(self, geometry: ImageGeometry, start: float) -> None:
        self.geometry = geometry
        self._start = start
        self.direction = 1 if geometry.beam.side == "right" else -1  # The direction of the columns in time.
        self._centre_line = geometry.lines // 2
        self._centre_sample = geometry.samples // 2
        self.centre = geometry.ground(self._centre_line, self._centre_sample, geometry.height)
        self.centre_pixel = self.row_and_column(self._centre_line, self._centre_sample)
        self.centre_range = float(geometry.slant_range(self._centre_sample))
        self.spacings = geometry.sensor.range_step, geometry.ground_steps(self._centre_line, self._centre_sample)[0]

        # The polynomials are fitted to these pixels, (samples, lines).
        self._samples = np.linspace(0, geometry.samples, _FIT_POINTS)[:, None]
        self._lines = np.linspace(0, geometry.lines, _FIT_POINTS)
        self._x, self._y = np.broadcast_arrays(*self.metres(self._lines, self._samples))
        duration_s = geometry.lines / geometry.sensor.prf_hz
        self._degree_in_time = min(_DEGREE + int(duration_s / _SECONDS_PER_DEGREE), _HIGHEST_DEGREE)
        self._times = geometry.time(self._lines)
        self._points = geometry.ground(self._lines, self._samples, geometry.height)
        self._centroid = geometry.tables.centroid_at(self._times, geometry.slant_range(self._samples))
        range_rate = geometry.sensor.range_rate(self._centroid)
        mid_aperture, _ = geo2rdr(geometry.beam.orbit, self._points, range_rate, self._times)
        self.coa_time = self._fitted(mid_aperture - start)

    def row_and_column(self, line: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """Return SICD's pixels, (..., 2)."""
        column = np.asarray(line) if self.direction > 0 else self.geometry.lines - 1 - np.asarray(line)
        return np.stack([sample, column], -1)

    def line_and_sample(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sample, line = self.row_and_column(pixels[..., 1], pixels[..., 0]).T
        return line, sample

    def metres(self, line: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return SICD's x and y."""
        x = (sample - self._centre_sample) * self.spacings[0]
        return x, (line - self._centre_line) * self.spacings[1] * self.direction

    def unit_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        position, velocity = self.geometry.beam.orbit.state(self.geometry.time(self._centre_line))
        return earth.unit(self.centre - position), earth.unit(velocity) * self.direction

    def closest_approach_time(self) -> np.ndarray:
        """Return its polynomial in y."""
        seconds_per_metre = self.direction / (self.geometry.sensor.prf_hz * self.spacings[1])
        return np.array([self.geometry.time(self._centre_line) - self._start, seconds_per_metre])

    def position(self, duration_s: float) -> np.ndarray:
        """Return the satellite's position as a polynomial in time, (terms, 3), over the echoes and the image."""
        ends = [0, duration_s, *(self._times[[0, -1]] - self._start)]
        times = np.linspace(min(ends), max(ends), _FIT_POINTS)
        positions = self.geometry.beam.orbit.state(times + self._start, 0)[0]
        return np.array([Polynomial.fit(times, one, self._degree_in_time + 2).convert().coef for one in positions.T]).T

    def centroid(self) -> np.ndarray:
        """Return its polynomial, in Hz."""
        return self._fitted(self._centroid)

    def spectral_centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the polynomials of cycles a metre along x and along y."""
        a_line, a_sample = self.geometry.spectral_centre(self._lines, self._samples)
        return self._fitted(a_sample / self.spacings[0]), self._fitted(a_line / self.spacings[1] * self.direction)

    def doppler_rate_scale(self) -> np.ndarray:
        """Return the polynomial of Ω / V² for the hyperbola that has a pixel's true range rate at its COA.

        SICD projects a pixel by its range and range rate then. That also places ground at other heights rightly.
        """
        orbit = self.geometry.beam.orbit
        eta = polynomial.polyval2d(self._x, self._y, self.coa_time) + self._start - self._times
        eta = np.where(np.abs(eta) < _LEAST_ETA_S, _LEAST_ETA_S, eta)
        position, velocity = orbit.state(self._times + eta)
        speed = earth.norm(orbit.state(self._times)[1])
        return self._fitted(earth.dot(position - self._points, velocity) / (eta * speed**2))

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        """Fit a polynomial in x and y by least squares, and return its coefficients."""
        degrees = _DEGREE, self._degree_in_time
        reach_x, reach_y = (np.abs(metres).max() for metres in (self._x, self._y))
        design = polynomial.polyvander2d(self._x.ravel() / reach_x, self._y.ravel() / reach_y, degrees)
        scaled = np.linalg.lstsq(design, values.ravel(), rcond=None)[0]
        return (scaled / polynomial.polyvander2d(reach_x, reach_y, degrees)).reshape(np.add(degrees, 1))


def _valid_polygon(grid: IncaGrid) -> np.ndarray:
    """(n, 2) whole rows and columns, clockwise from the least row's least column."""
    outline = shapely.Polygon(grid.row_and_column(*grid.geometry.outline())).buffer(0)
    largest = max(shapely.get_parts(shapely.set_precision(outline, 1)), key=shapely.area)
    vertices = np.array(largest.exterior.coords[:-1], int)[:: -1 if largest.exterior.is_ccw else 1]
    return np.roll(vertices, -np.lexsort(vertices.T[::-1])[0], axis=0)


def _geo_data(grid: IncaGrid, valid: np.ndarray) -> Element:
    geometry = grid.geometry

    def latitude_and_longitude(pixels: np.ndarray) -> np.ndarray:
        points = geometry.ground(*grid.line_and_sample(pixels), geometry.height)
        return np.stack(earth.to_lonlat_deg(points)[::-1], -1)

    corners = np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * [geometry.samples - 1, geometry.lines - 1]
    return {
        "EarthModel": "WGS_84",
        "SCP": {"ECF": grid.centre, "LLH": [*latitude_and_longitude(grid.centre_pixel), geometry.height]},
        "ImageCorners": _widened(latitude_and_longitude(corners), latitude_and_longitude(valid)),
        "ValidData": latitude_and_longitude(valid),
    }


def _widened(corners: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Move the corners (4, 2) outwards until they hold the valid area, whose edges bend in latitude and longitude."""
    corners, valid = (
        np.column_stack([one[:, 0], earth.unwrapped(one[:, 1], corners[0, 1])]) for one in (corners, valid)
    )
    middle = corners.mean(0)
    normals = (np.roll(corners, 1, 0) - corners)[:, ::-1] * [1, -1]
    reach = ((valid - middle) @ normals.T / np.sum((corners - middle) * normals, 1)).max()
    wider = middle + (corners - middle) * max(reach + _SPARE_SHARE, 1)
    return np.column_stack([wider[:, 0], earth.unwrapped(wider[:, 1], 0.0)])


def _grid(grid: IncaGrid, valid: np.ndarray, range_window: WindowConfig) -> Element:
    geometry = grid.geometry
    vertices = grid.metres(*grid.line_and_sample(valid))
    element: Element = {"ImagePlane": "SLANT", "Type": "RGZERO", "TimeCOAPoly": grid.coa_time}
    for name, unit_vector, spacing, band, carrier, centre, window in zip(
        ("Row", "Col"),
        grid.unit_vectors(),
        grid.spacings,
        geometry.bands[::-1],
        (2 / geometry.sensor.wavelength, 0.0),
        grid.spectral_centres(),
        (range_window, geometry.azimuth_window),
        strict=True,
    ):
        bandwidth = band / spacing
        centres = polynomial.polyval2d(*vertices, centre)
        support = np.array([centres.min() - bandwidth / 2, centres.max() + bandwidth / 2])
        if np.abs(support).max() > 0.5 / spacing:  # The spectrum wraps round.
            support = np.array([-0.5, 0.5]) / spacing
        element[name] = _weighting(window) | {
            "UVectECF": unit_vector,
            "SS": spacing,
            "ImpRespWid": (_UNIFORM_WIDTH if window.window == "none" else width_at_3_db(*across_band(window)))
            / bandwidth,
            "Sgn": -1,
            "ImpRespBW": bandwidth,
            "KCtr": carrier,
            "DeltaK1": support[0],
            "DeltaK2": support[1],
            "DeltaKCOAPoly": centre,
        }
    return element


def _weighting(window: WindowConfig) -> Element:
    if window.window == "none":
        return {"WgtType": {"WindowName": "UNIFORM"}}
    shapes = {"hamming": ("COEFFICIENT", str(window.hamming_alpha)), "kaiser": ("BETA", str(window.kaiser_beta))}
    return {
        "WgtType": {"WindowName": window.window.upper(), "Parameter": [shapes[window.window]]},
        "WgtFunct": across_band(window)[1],
    }


def _radar(geometry: ImageGeometry) -> Element:
    sensor = geometry.sensor
    waveform = {
        "@index": 1,
        "TxPulseLength": sensor.pulse_length_s,
        "TxRFBandwidth": sensor.chirp_band,
        "TxFreqStart": sensor.carrier_hz - sensor.chirp_rate_hz_per_s * sensor.pulse_length_s / 2,
        "TxFMRate": sensor.chirp_rate_hz_per_s,
        "RcvDemodType": "CHIRP",
        "ADCSampleRate": sensor.sampling_rate_hz,
        "RcvFMRate": 0,
    }
    if sensor.chirp_rate_hz_per_s < 0:  # Both are optional, and sarpy takes every chirp to rise.
        del waveform["TxFreqStart"], waveform["TxFMRate"]
    half_band = sensor.chirp_band / 2
    return {
        "TxFrequency": {"Min": sensor.carrier_hz - half_band, "Max": sensor.carrier_hz + half_band},
        "Waveform": {"@size": 1, "WFParameters": [waveform]},
    }


def _inca(grid: IncaGrid) -> Element:
    return {
        "TimeCAPoly": grid.closest_approach_time(),
        "R_CA_SCP": grid.centre_range,
        "FreqZero": grid.geometry.sensor.carrier_hz,
        "DRateSFPoly": grid.doppler_rate_scale(),
        "DopCentroidPoly": grid.centroid(),
        "DopCentroidCOA": True,
    }
