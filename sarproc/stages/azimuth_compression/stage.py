"""The stage's steps, in order."""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.messages import Message, warning
from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes import location, report
from sarproc.datatypes.centroid import DOUBTFUL, Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import require_orbit
from sarproc.datatypes.image import Image, ImageGeometry, StripSink
from sarproc.datatypes.location import Uncertainty, scene_of
from sarproc.datatypes.report import rounded
from sarproc.datatypes.sensor import SINC_WIDTH
from sarproc.datatypes.signal import SignalMemory
from sarproc.dsp.filters import width_at_3_db
from sarproc.geometry import isodoppler, range_history, rdr2geo
from sarproc.geometry.orbit import require_cover
from sarproc.stages.azimuth_compression import beam_lines
from sarproc.stages.azimuth_compression.autofocus import autofocus
from sarproc.stages.azimuth_compression.beam_lines import Layout
from sarproc.stages.azimuth_compression.execution.focuser import BlockCache, Focuser

_RESAMPLED_WITHIN_PRFS = 0.25  # Further off the band's centre, part of the band was taken for an alias.
_WHOLE_APERTURE = 0.9  # A line with more of its aperture is under a tenth coarser.
_HARMLESS_HOLE = 0.02  # A hole of this share of an aperture raises the first sidelobe by about 1 dB.

_PLOTTED_RANGES = 9  # A few are enough, since the beam lines are nearly straight.
_ROUND_HZ = 10  # Isodoppler lines lie at multiples of this, about a third of the band apart.


@dataclass(frozen=True, eq=False)
class FocusedImage(Image):
    """An image that is focused as it is read, a block at a time. It keeps the last two blocks in memory."""

    focuser: Focuser

    def stream(self, sink: StripSink) -> None:
        """Pass on every strip as it is finished, and keep none. The pipeline takes this route."""
        self.focuser.focus(range(self.geometry.lines), sink)

    def held(self) -> Image:
        """Focus the whole image now, into `focuser.held_bytes` of memory. The pipeline does so if no file is wanted."""
        return Image(self.geometry, self.focuser.hold(), self.diagnostics)


def run(
    signal: SignalMemory,
    pointing: Pointing,
    config: AzimuthCompressionConfig | None = None,
    context: Context | None = None,
    like: ImageGeometry | None = None,
) -> FocusedImage:
    """Lay out the zero-Doppler image of this signal, and autofocus if asked. Pixels are made when they are read.

    A further channel takes the first one's `pointing`, and gets the grid and the focus of the geometry `like`.
    """
    config = config or AzimuthCompressionConfig()
    context = context or Context()
    if (better_hz := pointing.better_resampling_hz(_RESAMPLED_WITHIN_PRFS)) is not None:
        raise DataError(
            f"the uneven pulses were resampled about {signal.echoes.resampled_about_hz:.0f} Hz, far from the Doppler"
            f" centroid, which shifts and blurs the image; use sarproc.open_raw(config, centroid_hz={better_hz:.0f})"
        )

    if like:
        config = config.replaced(autofocus=False, velocity_offset_m_per_s=like.velocity_offset)
    if config.height_m is not None:
        relief_m = round(float(np.hypot(pointing.relief_m or 0, pointing.height - config.height_m)), 1)
        pointing = replace(pointing, height=config.height_m, relief_m=relief_m or pointing.relief_m)
    with context.timed("beam_lines"):
        layout = _covered_layout(signal, pointing, config)
    diagnostics = Diagnostics()
    if config.autofocus is True:
        with context.timed("autofocus"):
            offset, diagnostics = autofocus(signal, pointing, config, context)
            config = config.replaced(velocity_offset_m_per_s=offset)
            layout = _covered_layout(signal, pointing, config)

    with context.timed("beam_lines"):
        if like:
            layout = beam_lines.on_grid_of(like, layout, signal.echoes)
        if not layout.geometry.valid.any():
            raise DataError("so many lines are missing or blank that no aperture is usable")
        focuser = Focuser(signal, layout, config, context)
        nominal = require_orbit(signal.echoes.nominal_beam)
        shares = layout.aperture_shares(signal.echoes.lines) if config.partial_aperture else np.ones(1)
        diagnostics += Diagnostics(
            messages=(
                *_holes(signal.echoes.present, layout),
                *_partly_lit(shares),
                *beam_lines.beyond_allowance(pointing, nominal),
            ),
            repairs={"image_lines_voided": layout.voided_lines},
            resolved={
                "azimuth_compression.autofocus": config.autofocus is True,
                "azimuth_compression.bandwidth_hz": layout.geometry.bandwidth,
                "processing.block_lines": focuser.block_lines,
            },
            report=sections(focuser, signal, pointing, shares),
        )
    return FocusedImage(layout.geometry, BlockCache(focuser).window, context.announce(diagnostics), focuser)


def _covered_layout(signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig) -> Layout:
    layout = beam_lines.lay_out(signal, pointing, config)
    nominal = require_orbit(signal.echoes.nominal_beam)
    if nominal.area:
        layout = beam_lines.cropped(layout, nominal.area)
    times = [*signal.echoes.time_span, *layout.geometry.time([0, layout.geometry.lines - 1])]
    require_cover(pointing.beam.orbit, min(times), max(times), pointing.orbit_source)
    return layout


def _holes(present: np.ndarray, layout: Layout) -> list[Message]:
    """Warn if missing lines take a noticeable share of any aperture."""
    missing = np.cumsum(~present)
    aperture = min(int(layout.aperture_lines), len(present) - 1)
    worst = (missing[aperture:] - missing[:-aperture]).max() / aperture
    if worst <= _HARMLESS_HOLE:
        return []
    text = (
        f"{missing[-1]} lines are missing or blank, up to {worst:.0%} of an aperture, which raises targets'"
        " sidelobes there"
    )
    if layout.voided_lines:
        text += f"; {layout.voided_lines} of {layout.geometry.lines} image lines lack too much and were left empty"
    return [warning("lines_missing", text)]


def _partly_lit(shares: np.ndarray) -> tuple[Message, ...]:
    if shares.min() > _WHOLE_APERTURE:
        return ()
    return (
        warning(
            "partial_aperture",
            f"azimuth_compression.partial_aperture: {np.mean(shares <= _WHOLE_APERTURE):.0%} of the lines have only a"
            f" part of their aperture, and are dimmer and up to {1 / shares.min():.0f} times as coarse along track as"
            " a whole one would make them. The stated resolution is that of the median line",
        ),
    )


def _resolution_m(focuser: Focuser, signal: SignalMemory, share: float) -> list[float]:
    """Return a target's widths at 3 dB on the ground. In a small part of its aperture it meets no taper."""
    geometry = focuser.geometry
    spectra = signal.spectra
    lines = width_at_3_db(*focuser.target_spectrum)
    lines = max(lines, SINC_WIDTH / (share * geometry.bands[0])) if share < 1 else lines
    samples = width_at_3_db(spectra.bins / spectra.length, spectra.weights)
    return rounded(np.multiply([lines, samples], geometry.ground_steps()), 2)


def _with_ambiguity(uncertainty: Uncertainty, pointing: Pointing, geometry: ImageGeometry) -> Uncertainty:
    """A wrong ambiguity moves the image as a wrong clock does, by the time in which Doppler falls by a PRF."""
    centroid = pointing.centroid
    confidence = centroid.ambiguity.confidence if centroid.ambiguity and not centroid.override else 1.0
    if confidence >= DOUBTFUL or uncertainty.clock_s is None:
        return uncertainty
    shift_s = geometry.sensor.prf_hz / geometry.sensor.fm_rate(geometry.mid_omega, geometry.mid_range)
    return replace(uncertainty, clock_s=float(np.hypot(uncertainty.clock_s, shift_s * np.sqrt(1 - confidence))))


def sections(focuser: Focuser, signal: SignalMemory, pointing: Pointing, shares: np.ndarray) -> report.Sections:
    """Describe the image, whose lines have these `shares` of a whole aperture."""
    geometry = focuser.geometry
    nominal = require_orbit(signal.echoes.nominal_beam)
    share = round(float(np.median(shares)), 3)
    scene = stated = None
    if geometry.is_placed:
        resolution_m = _resolution_m(focuser, signal, share)
        scene = scene_of(geometry, geometry.height).model_copy(update={"resolution_m": resolution_m})
        stated = location.of_image(_with_ambiguity(nominal.uncertainty, pointing, geometry), geometry, nominal.terrain)
    return report.Sections(
        sqrt_omega_m_per_s=round(float(np.sqrt(geometry.mid_omega)), 3),
        image=report.ImageSection(
            lines=geometry.lines,
            samples=geometry.samples,
            start_time=times.iso(geometry.epoch, geometry.start_time),
            near_range_m=geometry.near_range,
            height_m=geometry.height,
            height_is_assumed=nominal.terrain.height_is_assumed,
            relief_m=pointing.relief_m,
            bandwidth_hz=geometry.bandwidth,
            aperture_share=share if shares.min() < 1 else None,
            range_bandwidth_hz=geometry.range_bandwidth,
            velocity_offset_m_per_s=geometry.velocity_offset,
        ),
        scene=scene,
        location=stated,
        beam_lines=_beam_lines(geometry),
    )


def _beam_lines(geometry: ImageGeometry) -> report.BeamLines:
    beam = geometry.beam
    time = geometry.mid_time
    ranges = geometry.slant_range(np.linspace(0, geometry.samples - 1, _PLOTTED_RANGES))
    points = rdr2geo(beam.orbit, time, ranges, geometry.height, beam.side)
    betas_deg = geometry.sensor.beam_line_deg * np.array([-1.0, 0.0, 1.0])
    lit_at = beam.crossing(points, time, np.radians(betas_deg)[:, None])

    step_hz = _ROUND_HZ * max(round(geometry.bandwidth / (3 * _ROUND_HZ)), 1)
    centroid_hz = float(geometry.tables.centroid_at(time, geometry.mid_range))
    hz = step_hz * (round(centroid_hz / step_hz) + np.arange(-2, 3))
    etas, migrated = isodoppler(
        beam.orbit, time, ranges, hz[:, None], geometry.sensor.wavelength, geometry.height, beam.side
    )
    return report.BeamLines(
        beam=_lines(betas_deg, lit_at - time, range_history(beam.orbit, points, lit_at)),
        isodoppler=_lines(hz, etas, migrated),
    )


def _lines(values: np.ndarray, etas: np.ndarray, ranges: np.ndarray) -> list[report.SignalMemoryLine]:
    return [
        report.SignalMemoryLine(value=round(value, 4), eta_s=rounded(eta, 5), slant_range_m=rounded(slant_range, 1))
        for value, eta, slant_range in zip(values.tolist(), etas, ranges, strict=True)
    ]
