"""The plots of `report.html`, drawn from the report alone."""

from typing import NamedTuple

import numpy as np

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report
from sarproc.products.chart import BLUE, GREEN, GREY, ORANGE, RED, Chart

_MOST_CELLS = 400  # Chosen: more would hide each other.
_MEGAHERTZ = 1e6  # Derived.


class Figure(NamedTuple):
    title: str
    chart: Chart
    caption: str  # what it shows, and what a good one looks like


def draw(found: report.Sections) -> list[Figure]:
    """For a run that has reached the image."""
    spectra = found.spectra
    assert found.doppler and found.attitude and found.beam_lines and found.image
    assert spectra and spectra.range and spectra.azimuth
    return [
        Figure(
            "Doppler centroid",
            _centroid(found.doppler),
            "The centroid is the Doppler frequency at the centre of the beam. In a good plot the measured points"
            " scatter evenly about the line, by little more than their bars.",
        ),
        Figure(
            "Attitude focused with, and its estimate ± 3σ",
            _attitude(found.attitude),
            "The attitude is how the satellite was turned. In a good plot the lines are nearly level, lie within"
            " about a degree of zero and pass through the bars. An angle that could not be measured does no harm.",
        ),
        Figure(
            "Beam and isodoppler lines in signal memory",
            _beam_lines(found.beam_lines),
            "The red lines show when the ground at each range enters, crosses and leaves the beam, and the grey ones"
            " when it has a given Doppler frequency. In a good plot all are smooth and nearly parallel.",
        ),
        Figure(
            "Range spectrum",
            _range_spectrum(spectra.range, found.tones or []),
            "This is the power of the raw echoes at each radio frequency. A good plot is a plateau with steep"
            " sides. A narrow spike is interference, and is marked in red if it was found.",
        ),
        Figure(
            "Azimuth spectrum",
            _azimuth_spectrum(spectra.azimuth, found.image.bandwidth_hz),
            "This is the power of the echoes at each Doppler frequency. A good plot is one even hump, whose top lies"
            " in the middle of the shaded band.",
        ),
    ]


def _centroid(doppler: report.Doppler) -> Chart:
    chart = Chart("slant range, km", "Hz")
    cells = doppler.cells
    if cells.centroid_hz:
        some = slice(None, None, len(cells.centroid_hz) // _MOST_CELLS + 1)
        kilometres = np.divide(cells.slant_range_m[some], KILOMETRE)
        chart.points(kilometres, cells.centroid_hz[some], cells.sigma_hz[some], BLUE, "measured cells, ± 1σ")
    chart.line(np.divide(doppler.slant_range_m, KILOMETRE), doppler.centroid_hz, ORANGE, "focused with, at mid scene")
    return chart


def _attitude(attitude: report.AttitudeSection) -> Chart:
    chart = Chart("seconds from the first line", "degrees")
    used = attitude.focused_with
    estimate = attitude.estimate or attitude
    for angle, colour in (("roll", BLUE), ("pitch", ORANGE), ("yaw", GREEN)):
        value, sigma = estimate.angle(angle)
        name = f"{angle} (not measured)" if value is None else angle
        is_assumed = value is None and attitude.source != "given"
        chart.line(used.time_s, getattr(used, f"{angle}_deg"), colour, name, dotted=is_assumed)
        if value is not None and sigma is not None:
            chart.points([np.mean(used.time_s)], [value], [3 * sigma], colour, name)
    return chart


def _beam_lines(beam_lines: report.BeamLines) -> Chart:
    chart = Chart("slant range, km", "η, seconds from zero Doppler", margins=(0.17, 0.12))
    for line in beam_lines.isodoppler:
        kilometres = np.divide(line.slant_range_m, KILOMETRE)
        chart.line(kilometres, line.eta_s, GREY, "isodoppler lines", width=0.8)
        chart.label(kilometres[0], line.eta_s[0], f"{line.value:g} Hz\N{NO-BREAK SPACE}", GREY, "end")
    for line in beam_lines.beam:
        kilometres = np.divide(line.slant_range_m, KILOMETRE)
        chart.line(kilometres, line.eta_s, RED, "beam lines")
        chart.label(kilometres[-1], line.eta_s[-1], f"\N{NO-BREAK SPACE}{line.value:g}°", RED, "start")
    return chart


def _range_spectrum(spectrum: report.RangeSpectrum, tones: list[report.Tone]) -> Chart:
    chart = Chart("baseband frequency, MHz", "dB")
    megahertz = np.divide(spectrum.frequency_hz, _MEGAHERTZ)
    chart.line(megahertz, spectrum.power_db, BLUE, "raw echoes, peak of each few bins", width=1)
    for tone in tones:
        chart.band(tone.frequency_hz / _MEGAHERTZ, tone.frequency_hz / _MEGAHERTZ, RED, "tone")
    return chart


def _azimuth_spectrum(spectrum: report.AzimuthSpectrum, band_hz: float) -> Chart:
    chart = Chart("Doppler from the centroid, Hz", "dB")
    chart.line(spectrum.offset_hz, spectrum.power_db, BLUE, "all ranges")
    chart.band(-band_hz / 2, band_hz / 2, ORANGE, "processed band")
    return chart
