"""The six stages in order, and where the complex image is kept between them. Start reading here.

The later stages read it many times, so it is never read from a compressed file.
"""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from sarproc.base.messages import Message, warning
from sarproc.base.numbers import GIGABYTE
from sarproc.config.loading import idle_keys, with_keys
from sarproc.config.models import AzimuthCompressionConfig, Config, WindowConfig
from sarproc.datatypes.centroid import Centroid, MapDrift, Pointing, TrialFocus
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import OF_THE_ORBIT, Diagnostics
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.image import Image, Placement
from sarproc.datatypes.location import about_dropping, level_of
from sarproc.datatypes.signal import SignalMemory
from sarproc.datatypes.terrain import Terrain
from sarproc.pipeline import mending, preflight
from sarproc.pipeline.outputs import Outputs
from sarproc.pipeline.request import Request
from sarproc.products.slc import SlcFile, amend_slc, create_slc
from sarproc.readers.formats import is_slc
from sarproc.readers.opening import open_raw
from sarproc.readers.scenes import UNPACKED, find_frames, is_packed
from sarproc.readers.sources import further_slcs, source_files
from sarproc.readers.terrain.opening import open_terrain
from sarproc.stages import attitude, azimuth_compression, doppler, multilook, range_compression
from sarproc.stages.azimuth_compression import FocusedImage

_RESAMPLED_WITHIN_PRFS = 0.06  # This near to the centroid, the whole band is interpolated faithfully.

_FOCUSING_SECTIONS = ("input", "sensor", "orbit", "range_compression", "doppler", "attitude", "azimuth_compression")
_OF_MAPPING = ("input.path", "input.format", "input.polarization", "sensor.calibration_db")  # Of those sections.
_MAPPING_GB = 0.6  # Fitted: Python, the libraries and a frame's map on level ground keep this much resident.


def process(request: Request, outputs: Outputs, context: Context) -> Diagnostics:
    """Run the stages that were asked for, write their files, and return all that they have to report."""
    config = request.config
    preflight.require_heights(request)
    terrain = open_terrain(config) if request.reaches("geocoding") else None
    outputs.checksums.begin(source_files(config))
    context = replace(context, said=set())
    provisional = replace(context, withheld=mending.CODES + OF_THE_ORBIT * config.geocoding.corrects)
    found = context.announce(Diagnostics(idle_keys(config)))
    if is_slc(config.input.source):
        image, idle = reopen(config.input.source, "slc.h5", request, provisional)
        further = [reopen(path, path.name, request, context.quiet())[0] for path in further_slcs(config.input)]
        found += _map([image, *further], terrain, request, outputs, provisional) + idle
    elif request.reaches("azimuth_compression"):
        found += _map(_focused(terrain, request, outputs, provisional), terrain, request, outputs, provisional)
    elif request.reaches("doppler"):
        found += _pointed(terrain, request, context)[2]
    else:
        echoes, signal = _range_compress(terrain, request, context)
        outputs.write_signal(signal)
        found += echoes.diagnostics + signal.diagnostics
        for channel in _further_channels(found):
            own = _further_signal(channel, signal.echoes, found, terrain, request, context)[1]
            outputs.write_signal(own, f"signal-{channel}.h5")
    return context.announce(found)


def _focused(terrain: Terrain | None, request: Request, outputs: Outputs, context: Context) -> list[Image]:
    """Return each channel's stored image, with the diagnostics of all the stages so far."""
    if terrain and terrain.prefetch and any(map(is_packed, find_frames(request.config.input))):
        outputs.background.start(terrain.prefetch)  # Unpacking leaves a core idle.

    def focus(config: Config) -> mending.Attempt:
        own = replace(request, config=config)
        signal, pointing, so_far = _pointed(terrain, own, context)
        preflight.check_pointing(pointing)
        image = azimuth_compression.run(signal, pointing, config.azimuth_compression, context)
        return mending.Attempt(config, pointing, store(image, so_far + image.diagnostics, own, context), context)

    first = mending.mended(focus, request.config)
    image = first.image
    further = [_further_image(name, first, terrain, request, context) for name in _further_channels(image.diagnostics)]
    for unpacked in _scratch(context).glob(f"{UNPACKED}*"):  # Delete unpacked inputs before they are flushed.
        outputs.background.start(partial(shutil.rmtree, unpacked, ignore_errors=True))
    if terrain and terrain.control_points and request.config.geocoding.corrects:
        preflight.check_pixels(terrain.control_points, image)
    return [image, *further]


def _further_channels(found: Diagnostics) -> list[str]:
    return (found.report.raw.polarizations or [])[1:] if found.report.raw else []


def _further_signal(
    channel: str, first: Echoes, found: Diagnostics, terrain: Terrain | None, request: Request, context: Context
) -> tuple[Diagnostics, SignalMemory]:
    """A further channel is read with all that was `found` of the first, but is cleaned by itself."""
    keys = {key: value for key, value in found.resolved.items() if not key.startswith(("processing.", "orbit."))}
    own = replace(request, config=with_keys(request.config, keys | {"input.polarization": channel}))
    echoes, signal = _range_compress(terrain, own, context.quiet(), first.resampled_about_hz)
    return echoes.diagnostics + signal.diagnostics, signal


def _further_image(
    channel: str, first: mending.Attempt, terrain: Terrain | None, request: Request, context: Context
) -> Image:
    """Focus a further channel with the first one's pointing, on its grid."""
    found = first.image.diagnostics
    so_far, signal = _further_signal(channel, first.pointing.centroid.echoes, found, terrain, request, context)
    config = first.config.azimuth_compression
    image = azimuth_compression.run(signal, first.pointing, config, context.quiet(), like=first.image.geometry)
    so_far = replace(found, repairs={}) + so_far + Diagnostics(image.messages, image.repairs)
    return store(image, so_far, replace(request, config=first.config), context, f"slc-{channel}.h5")


def _pointed(terrain: Terrain | None, request: Request, context: Context) -> tuple[SignalMemory, Pointing, Diagnostics]:
    echoes, signal = _range_compress(terrain, request, context)
    pointing = find_pointing(signal, request.config, context)
    # Uneven pulses are resampled about a guess of the centroid. If that guess was poor, they are read once more.
    if (better_hz := pointing.better_resampling_hz(_RESAMPLED_WITHIN_PRFS)) is not None:
        echoes, signal = _range_compress(terrain, request, context, better_hz)
        pointing = find_pointing(signal, request.config, context)
    so_far = echoes.diagnostics + signal.diagnostics + pointing.centroid.diagnostics + pointing.diagnostics
    return signal, pointing, so_far


def _range_compress(
    terrain: Terrain | None, request: Request, context: Context, centroid_hz: float | None = None
) -> tuple[Echoes, SignalMemory]:
    echoes = open_raw(request.config, context, centroid_hz=centroid_hz, terrain=terrain)
    preflight.check_echoes(echoes, request)
    return echoes, range_compression.run(echoes, request.config.range_compression, context)


def find_pointing(signal: SignalMemory, config: Config, context: Context) -> Pointing:
    beam = signal.echoes.nominal_beam
    centroid = doppler.run(signal, beam, config.doppler, context, trial_focus(signal, config, context))
    return attitude.run(centroid, beam, config.attitude, context)


def _map(
    images: list[Image], terrain: Terrain | None, request: Request, outputs: Outputs, context: Context
) -> Diagnostics:
    """Make the looks and the maps of the stored images, whose diagnostics are those of all the stages before."""
    config = request.config
    found = images[0].diagnostics
    of_further = Diagnostics(
        tuple(
            replace(one, text=f"{image.geometry.polarization}: {one.text}")
            for image in images[1:]
            for one in image.messages
            if one not in found.messages
        )
    )
    if request.reaches("multilook"):
        looks, *further = (multilook.run(image, config.multilook, context) for image in images)
        found += looks.diagnostics
    if request.until == "multilook":
        outputs.write_radar_quicklook(looks)
    if request.reaches("geocoding"):
        with context.timed("start"):
            from sarproc.stages import geocoding  # A run that stops early need not wait for PROJ.

        mapped = geocoding.run(looks, terrain, config.geocoding, context, further)
        outputs.write_map(mapped)
        images = [channel.image for channel in (mapped.looks, *mapped.further)]
        found = images[0].diagnostics + looks.diagnostics + mapped.final_diagnostics()
    for image in images if request.keeps_slc else ():
        amend_slc(request.folder / ("slc.h5" if image is images[0] else f"slc-{image.geometry.polarization}.h5"), image)
    return found + of_further


def trial_focus(signal: SignalMemory, config: Config | None = None, context: Context | None = None) -> TrialFocus:
    """Return the function that tries a centroid: it fits the attitude to it, and focuses a few lines."""
    quiet = (context or Context()).quiet()

    def map_drift(centroid: Centroid) -> MapDrift | None:
        pointing = attitude.run(centroid, signal.echoes.nominal_beam, None, quiet)
        weighted = signal.reweighted(WindowConfig())  # The ambiguity must not depend on the user's window.
        focusing = config.azimuth_compression if config else AzimuthCompressionConfig()
        return azimuth_compression.measure_map_drift(weighted, pointing, focusing, quiet)[0]

    return map_drift


def store(
    image: FocusedImage, diagnostics: Diagnostics, request: Request, context: Context, name: str = "slc.h5"
) -> Image:
    """Focus the image, and return it as it is read back, with the diagnostics of all that led to it."""
    is_held = name == "slc.h5" and not _further_channels(diagnostics) and _can_be_held(image, request)
    preflight.check_image(image.geometry, request, needs_file=not is_held)
    if is_held:
        return replace(image.held(), diagnostics=diagnostics)

    is_final = request.keeps_slc and not request.config.output.compress
    path = request.folder / name if is_final else _scratch(context) / name
    with context.timed("slc_writing"):
        config = with_keys(request.config, diagnostics.resolved).model_dump(mode="json")
        for earlier in (path, request.folder / name):  # An earlier attempt may have left them.
            earlier.unlink(missing_ok=True)
        read_again = request.reaches("multilook") or not is_final
        image.stream(create_slc(path, image.geometry, config, diagnostics.findings(), read_again).write)
        stored = SlcFile(path)
        if request.keeps_slc and not is_final:
            stored.write_compressed(request.folder / name, context)
        return replace(stored.image, diagnostics=diagnostics)


def reopen(path: Path, name: str, request: Request, context: Context) -> tuple[Image, Diagnostics]:
    """Open the finished SLC that is the input, and warn of keys that come too late. The new product gets a copy."""
    config = request.config
    with context.timed("reading"):
        source = SlcFile(path)
        resolved: dict[str, object] = {"input.format": "slc"}
        if config.geocoding.height_is_assumed and request.reaches("geocoding"):
            resolved |= {"geocoding.height_m": level_of(source.image), "geocoding.dem_datum": None}
        diagnostics = replace(source.diagnostics, resolved=resolved)
        placement = source.placement
        context.announce(diagnostics.after_correction() if placement.corrections else diagnostics)
        idle = context.announce(Diagnostics(_idle_keys(config, source)))
        preflight.check_image(source.geometry, request, needs_file=request.keeps_slc or not source.is_plain)

        if request.keeps_slc and config.output.compress and source.is_plain:
            source.write_compressed(request.folder / name, context)
        elif request.keeps_slc:
            source = SlcFile(Path(shutil.copyfile(source.path, request.folder / name)))
        if not source.is_plain and request.reaches("multilook"):
            source = source.write_plain(_scratch(context) / name, context)
    geometry = source.geometry
    if config.sensor.calibration_db is not None:
        geometry = replace(geometry, sensor=replace(geometry.sensor, calibration_db=config.sensor.calibration_db))
    image = replace(source.image.uncorrected, geometry=geometry, diagnostics=diagnostics).placed(placement)
    if config.geocoding.correction == "none" and not request.reaches("geocoding"):
        image = image.placed(Placement((), context.announce(about_dropping(image))))
    return image, idle


def _can_be_held(image: FocusedImage, request: Request) -> bool:
    """Tell whether the image can stay in the memory that it is focused in, which a DEM or a reference would need."""
    config = request.config
    fits = image.focuser.held_bytes / GIGABYTE + _MAPPING_GB <= config.processing.memory_gb
    return fits and not (request.keeps_slc or config.geocoding.dem or config.geocoding.names_reference)


def _scratch(context: Context) -> Path:
    assert context.scratch is not None
    context.scratch.mkdir(exist_ok=True)
    return context.scratch


def _idle_keys(config: Config, slc: SlcFile) -> tuple[Message, ...]:
    """Warn if the config asks for another focus than the one that was made."""
    asked = config.model_dump(mode="json", exclude_defaults=True)
    differing = [
        f"{section}.{name}"
        for section in _FOCUSING_SECTIONS
        for name, value in asked.get(section, {}).items()
        if slc.config[section].get(name) != value
    ]
    idle = [key for key in differing if key not in _OF_MAPPING]
    return (
        (
            warning(
                "key_without_effect",
                f"{slc.path.name} is focused already, so these keys have no effect: {', '.join(idle)}",
            ),
        )
        if idle
        else ()
    )
