"""Stage 4, signal memory to image memory: a range-Doppler focus on the exact range history.

`beam_lines` lays out the image, `cropping` keeps what an area needs, and `blocks` cuts the work up. `focuser` takes
each block through `range_doppler` and `segments`, whose physics is all in `phase_history`. `autofocus` may first
correct Ω by `map_drift`.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.errors import DataError
from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image, StripSink
from sarproc.datatypes.nominal_beam import require_orbit
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.signal import SignalMemory
from sarproc.geometry.coverage import require_cover
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.azimuth_compression import beam_lines, cropping
from sarproc.stages.azimuth_compression.autofocus import autofocus
from sarproc.stages.azimuth_compression.beam_lines import Layout, require_aperture
from sarproc.stages.azimuth_compression.focuser import BlockCache, Focuser
from sarproc.stages.azimuth_compression.map_drift import trial_map_drift
from sarproc.stages.azimuth_compression.reporting import sections
from sarproc.stages.azimuth_compression.sharpness import check_sharpness

__all__ = ["FocusedImage", "check_sharpness", "require_aperture", "run", "trial_map_drift"]

_RESAMPLED_WITHIN_PRFS = 0.25  # Chosen: of the band's centre. Further off, part of the band was taken for an alias.
_HARMLESS_HOLE = 0.02  # Chosen: of an aperture. So small a hole raises the first sidelobe by about 1 dB.


@dataclass(frozen=True, eq=False)
class FocusedImage(Image):
    """An image that is focused as it is read, a block at a time. It keeps the last two blocks in memory."""

    focuser: Focuser

    def stream(self, sink: StripSink) -> None:
        """The pipeline's route: pass on every strip as it is finished, and keep none."""
        self.focuser.focus(range(self.geometry.lines), sink)

    def held(self) -> Image:
        """The pipeline's route where no file is wanted: focus it all now, into `focuser.held_bytes` of memory."""
        return Image(self.geometry, self.focuser.hold(), self.diagnostics)


def run(
    signal: SignalMemory,
    pointing: Pointing,
    config: AzimuthCompressionConfig | None = None,
    context: Context | None = None,
) -> FocusedImage:
    """Lay out the zero-Doppler image of this signal, and autofocus if asked. Pixels are made when they are read."""
    config = config or AzimuthCompressionConfig()
    context = context or Context()
    if (better_hz := pointing.better_resampling_hz(_RESAMPLED_WITHIN_PRFS)) is not None:
        raise DataError(
            f"the uneven pulses were resampled about {signal.echoes.resampled_about_hz:.0f} Hz, far from the Doppler"
            f" centroid, which shifts and blurs the image; use sarproc.open_raw(config, centroid_hz={better_hz:.0f})"
        )

    with context.timed("beam_lines"):
        layout = _covered_layout(signal, pointing, config)
    diagnostics = Diagnostics()
    if config.autofocus:
        with context.timed("autofocus"):
            offset, diagnostics = autofocus(signal, pointing, config, context)
            config = config.replaced(velocity_offset_m_per_s=offset)
            layout = _covered_layout(signal, pointing, config)

    with context.timed("beam_lines"):
        if not layout.geometry.valid.any():
            raise DataError("so many lines are missing or blank that no aperture is usable")
        focuser = Focuser(signal, layout, config, context)
        nominal = require_orbit(signal.echoes.nominal_beam)
        diagnostics += Diagnostics(
            warnings=(*_holes(signal.echoes.present, layout), *cropping.beyond_allowance(pointing, nominal)),
            repairs={"image_lines_voided": layout.voided_lines},
            resolved={
                "azimuth_compression.bandwidth_hz": layout.geometry.bandwidth,
                "processing.block_lines": focuser.block_lines,
            },
            report=sections(layout.geometry, nominal),
        )
    # Readers may be in other threads, which neither the stopwatch nor the warm workspace allows.
    on_demand = focuser.in_context(replace(context, stopwatch=None, workspace=None))
    return FocusedImage(layout.geometry, BlockCache(on_demand).window, context.announce(diagnostics), focuser)


def _covered_layout(signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig) -> Layout:
    layout = beam_lines.lay_out(signal, pointing, config)
    nominal = require_orbit(signal.echoes.nominal_beam)
    if nominal.area:
        layout = cropping.cropped(layout, nominal.area)
    times = [*signal.echoes.time_span, *layout.geometry.time([0, layout.geometry.lines - 1])]
    require_cover(pointing.beam.orbit, min(times), max(times), pointing.orbit_source)
    return layout


def _holes(present: np.ndarray, layout: Layout) -> list[str]:
    """A warning, if missing lines take a noticeable share of any aperture."""
    missing = np.cumsum(~present)
    aperture = min(int(layout.aperture_lines), len(present) - 1)
    worst = (missing[aperture:] - missing[:-aperture]).max() / aperture
    if worst <= _HARMLESS_HOLE:
        return []
    warning = (
        f"{missing[-1]} lines are missing or blank, up to {worst:.0%} of an aperture, which dims targets and raises"
        " their sidelobes"
    )
    if layout.voided_lines:
        warning += f"; {layout.voided_lines} of {layout.geometry.lines} image lines lack too much and were left empty"
    return [warning]
