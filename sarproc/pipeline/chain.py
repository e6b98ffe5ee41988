"""The six stages, in order."""

from dataclasses import replace

from sarproc.config.loading import with_keys
from sarproc.config.models import AzimuthCompressionConfig, Config, WindowConfig
from sarproc.datatypes.centroid import Centroid
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.map_drift import MapDrift, TrialFocus
from sarproc.datatypes.result import Result
from sarproc.datatypes.signal import SignalMemory
from sarproc.pipeline import image_memory, preflight
from sarproc.pipeline.outputs import Outputs
from sarproc.pipeline.request import Request
from sarproc.readers.formats import is_slc
from sarproc.readers.opening import open_raw
from sarproc.readers.terrain import open_terrain
from sarproc.stages import attitude, azimuth_compression, doppler, multilook, range_compression

_RESAMPLED_WITHIN_PRFS = 0.06  # Chosen: of the centroid. So near, the whole band is interpolated faithfully.


def process(request: Request, outputs: Outputs, context: Context, centroid_hz: float | None = None) -> list[Result]:
    """Run the stages that were asked for and write their files. Returns the results that the report is made of."""
    config = request.config
    if is_slc(config.input.path):
        return _map(image_memory.reopen(request, context), request, outputs, context)

    echoes = open_raw(config, context, centroid_hz=centroid_hz)
    outputs.start_checksums(echoes)
    preflight.check_echoes(echoes, request)

    signal = range_compression.run(echoes, config.range_compression, context)
    if not request.reaches("doppler"):
        outputs.write_signal(signal)
        return [echoes, signal]

    centroid = doppler.run(signal, echoes.nominal_beam, config.doppler, context, trial_focus(signal, config, context))
    pointing = attitude.run(centroid, echoes.nominal_beam, config.attitude, context)
    if centroid_hz is None and (better_hz := pointing.better_resampling_hz(_RESAMPLED_WITHIN_PRFS)) is not None:
        return process(request, outputs, context, better_hz)  # uneven pulses need the centroid that they gave
    if not request.reaches("azimuth_compression"):
        return [echoes, signal, centroid, pointing]

    image = azimuth_compression.run(signal, pointing, config.azimuth_compression, context)
    stored = image_memory.store(image, [echoes, signal, centroid, pointing, image], request, context)
    sharpness = azimuth_compression.check_sharpness(stored, pointing, config.azimuth_compression, context)
    stored = replace(stored, account=stored.account + sharpness)
    return _map(stored, request, outputs, context)


def _map(image: Image, request: Request, outputs: Outputs, context: Context) -> list[Result]:
    """From the stored image, whose account is that of all the stages before it."""
    config = request.config
    if not request.reaches("multilook"):
        return [image]

    looks = multilook.run(image, config.multilook, context)
    if not request.reaches("geocoding"):
        outputs.write_radar_quicklook(looks)
        return [image, looks]

    with context.timed("start"):
        from sarproc.stages import geocoding  # it loads PROJ, which a run that stops early need not wait for
    terrain = open_terrain(with_keys(config, image.resolved))
    mapped = geocoding.run(looks, terrain, config.geocoding, context)
    outputs.write_map(mapped)
    return [image, looks, mapped]


def trial_focus(signal: SignalMemory, config: Config | None = None, context: Context | None = None) -> TrialFocus:
    """The function with which the Doppler stage tries a centroid: fit the attitude to it, and focus a short stretch."""
    quiet = (context or Context()).quiet()

    def map_drift(centroid: Centroid) -> MapDrift | None:
        pointing = attitude.run(centroid, signal.echoes.nominal_beam, None, quiet)
        weighted = signal.reweighted(WindowConfig())  # so that the ambiguity does not depend on the user's window
        focusing = config.azimuth_compression if config else AzimuthCompressionConfig()
        return azimuth_compression.trial_map_drift(weighted, pointing, focusing, quiet)

    return map_drift
