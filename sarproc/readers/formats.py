"""The raw formats, and telling which one a file has."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.files import begins_with
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.readers import unsupported_formats
from sarproc.readers.missions import arrays, ers, nisar, palsar, seasat
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.frames import joined
from sarproc.readers.scenes import Listing, OpenScene, SceneFiles, by_scene_name, find_frames, is_packed


class Format(NamedTuple):
    """Both functions take a scene's files. `input.path` is then the first of them."""

    recognises: Callable[[list[Path]], bool]
    open: Callable[[list[Path], InputConfig, SensorConfig], RawFile]
    own_keys: tuple[str, ...] = ()  # Keys of `input` that mean nothing to other formats.


def _begins(magic: bytes) -> Callable[[list[Path]], bool]:
    return lambda files: begins_with(magic, files[0])


# In the order in which they are tried.
FORMATS = {
    "ers": Format(ers.recognises, ers.open_file),
    "ers-envisat": Format(_begins(ers.ENVISAT_MARK), ers.open_envisat),
    "palsar": Format(palsar.recognises, palsar.open_file),
    "nisar": Format(nisar.recognises, nisar.open_file, own_keys=("band",)),
    "seasat": Format(seasat.recognises, seasat.open_file),
    "npy": Format(_begins(b"\x93NUMPY"), arrays.open_npy),
    "mat": Format(_begins(b"MATLAB"), arrays.open_mat, own_keys=("dataset",)),
    "hdf5": Format(lambda files: h5py.is_hdf5(files[0]), arrays.open_hdf5, own_keys=("dataset",)),
    "binary": Format(lambda files: False, arrays.open_binary, own_keys=("layout",)),
}


def is_slc(path: Path) -> bool:
    """Tell whether this is an `slc.h5` of ours, under any name."""
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with arrays.hdf5_file(path) as file:
        return "format_version" in file.attrs and "slc" in file


def recognise(scene: SceneFiles, config: InputConfig) -> str:
    """Name a scene's format. It is 'slc' for a product, and 'download' if it must first be unpacked."""
    return "download" if is_packed(scene) else _format_of([entry.holder for entry in scene], config)


def _format_of(files: list[Path], config: InputConfig) -> str:
    path = files[0]
    if is_slc(path):
        return "slc"
    if config.format or config.layout:
        return config.format or "binary"
    # An array that the user names may lie in any HDF5 file, and a damaged Seasat swath may begin like anything.
    if not (config.dataset or seasat.recognises(files)) and (description := unsupported_formats.identify(path)):
        raise DataError(f"{path}: {description}")
    for name, candidate in FORMATS.items():
        if candidate.recognises(files):
            return name
    hint = ""
    if path.suffix.lower() in (".dat", ".hdr"):
        hint = f"a Seasat swath needs {path.stem}.dat and {path.stem}.hdr, and "
    raise DataError(f"{path}: the format is not recognised; {hint}a flat binary file needs input.layout")


def open_file(
    config: InputConfig, overrides: SensorConfig, scratch: Path | None = None, listing: Listing = by_scene_name
) -> tuple[str, RawFile]:
    """Return the format's name, and the frames of the first wanted channel as one file.

    What must be unpacked goes into `scratch`, or a temporary folder.
    """
    first, *others = frames = find_frames(config, listing)
    config = config.replaced(polarization=next(iter(config.polarizations), None))
    if not others:
        return _open_frame(first, config, overrides, scratch)
    opened = [
        _open_frame(frame, config.replaced(path=frame[0].holder, lines=None), overrides, scratch) for frame in frames
    ]
    names, raws = zip(*opened, strict=True)
    if len(set(names)) > 1:
        raise DataError(f"input.path: holds {' and '.join(sorted(set(names)))} files, which are not of one take")
    return names[0], joined(list(raws))


def _open_frame(
    files: SceneFiles, config: InputConfig, overrides: SensorConfig, scratch: Path | None
) -> tuple[str, RawFile]:
    scene = OpenScene(files, config, scratch)
    with scene.named():
        name = _format_of(scene.files, config)
    if name == "slc":
        raise DataError(f"{config.source}: is focused already, and holds no echoes; sarproc.open_slc reads it")
    for key in sorted({key for other in FORMATS.values() for key in other.own_keys}):
        if getattr(config, key) and key not in FORMATS[name].own_keys:
            raise ConfigError(f"input.{key}: does not apply to {config.source}, whose format is {name}")

    def in_scene(function: Callable[..., Any]) -> Callable[..., Any]:
        """Keep the unpacked files for as long as the function can be called, and name the user's in its errors."""

        def call(*arguments: Any) -> Any:
            with scene.named():
                return function(*arguments)

        return call

    reopen = in_scene(lambda keys: FORMATS[name].open(scene.files, keys.replaced(path=scene.files[0]), overrides))
    raw: RawFile = reopen(config)
    orbit = raw.orbit and in_scene(raw.orbit)
    raw = replace(raw, polarizations=scene.channels or raw.polarizations)
    return name, replace(raw, files=scene.holders, read_rows=in_scene(raw.read_rows), orbit=orbit, reopen=reopen)
