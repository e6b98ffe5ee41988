"""The six stages, in order."""

from dataclasses import replace

from sarproc.config.loading import with_keys
from sarproc.config.models import AzimuthCompressionConfig, Config, WindowConfig
from sarproc.datatypes.centroid import Centroid
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.image import Image
from sarproc.datatypes.map_drift import MapDrift, TrialFocus
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.signal import SignalMemory
from sarproc.pipeline import image_memory, preflight
from sarproc.pipeline.outputs import Outputs
from sarproc.pipeline.request import Request
from sarproc.readers.formats import is_slc
from sarproc.readers.opening import open_raw
from sarproc.readers.terrain import open_terrain
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages import attitude, azimuth_compression, doppler, multilook, range_compression

_RESAMPLED_WITHIN_PRFS = 0.06  # Chosen: of the centroid. So near, the whole band is interpolated faithfully.


def process(request: Request, outputs: Outputs, context: Context) -> Diagnostics:
    """Run the stages that were asked for, write their files, and return all that they have to report."""
    config = request.config
    if is_slc(config.input.path):
        return _map(image_memory.reopen(request, context), request, outputs, context)

    echoes, signal = _range_compress(request, outputs, context)
    if not request.reaches("doppler"):
        outputs.write_signal(signal)
        return echoes.diagnostics + signal.diagnostics

    pointing = _find_pointing(signal, config, context)
    # Uneven pulses are resampled about a guess of the centroid. If that guess was poor, they are read once more.
    if (better_hz := pointing.better_resampling_hz(_RESAMPLED_WITHIN_PRFS)) is not None:
        echoes, signal = _range_compress(request, outputs, context, better_hz)
        pointing = _find_pointing(signal, config, context)
    so_far = echoes.diagnostics + signal.diagnostics + pointing.centroid.diagnostics + pointing.diagnostics
    if not request.reaches("azimuth_compression"):
        return so_far

    image = azimuth_compression.run(signal, pointing, config.azimuth_compression, context)
    stored = image_memory.store(image, so_far + image.diagnostics, request, context)
    sharpness = azimuth_compression.check_sharpness(stored, pointing, config.azimuth_compression, context)
    return _map(replace(stored, diagnostics=stored.diagnostics + sharpness), request, outputs, context)


def _range_compress(
    request: Request, outputs: Outputs, context: Context, centroid_hz: float | None = None
) -> tuple[Echoes, SignalMemory]:
    echoes = open_raw(request.config, context, centroid_hz=centroid_hz)
    outputs.checksums.add(echoes.diagnostics.files)
    preflight.check_echoes(echoes, request)
    return echoes, range_compression.run(echoes, request.config.range_compression, context)


def _find_pointing(signal: SignalMemory, config: Config, context: Context) -> Pointing:
    beam = signal.echoes.nominal_beam
    centroid = doppler.run(signal, beam, config.doppler, context, trial_focus(signal, config, context))
    return attitude.run(centroid, beam, config.attitude, context)


def _map(image: Image, request: Request, outputs: Outputs, context: Context) -> Diagnostics:
    """From the stored image, whose account is that of all the stages before it."""
    config = request.config
    if not request.reaches("multilook"):
        return image.diagnostics

    looks = multilook.run(image, config.multilook, context)
    if not request.reaches("geocoding"):
        outputs.write_radar_quicklook(looks)
        return image.diagnostics + looks.diagnostics

    with context.timed("start"):
        from sarproc.stages import geocoding  # it loads PROJ, which a run that stops early need not wait for
    terrain = open_terrain(with_keys(config, image.resolved))
    mapped = geocoding.run(looks, terrain, config.geocoding, context)
    outputs.write_map(mapped)
    return image.diagnostics + looks.diagnostics + mapped.final_diagnostics()


def trial_focus(signal: SignalMemory, config: Config | None = None, context: Context | None = None) -> TrialFocus:
    """The function with which the Doppler stage tries a centroid: fit the attitude to it, and focus a short stretch."""
    quiet = (context or Context()).quiet()

    def map_drift(centroid: Centroid) -> MapDrift | None:
        pointing = attitude.run(centroid, signal.echoes.nominal_beam, None, quiet)
        weighted = signal.reweighted(WindowConfig())  # so that the ambiguity does not depend on the user's window
        focusing = config.azimuth_compression if config else AzimuthCompressionConfig()
        return azimuth_compression.trial_map_drift(weighted, pointing, focusing, quiet)

    return map_drift
