"""Finding the one scene in what an archive hands out: a zip, a tar, compressed files, or a tree of folders."""

import contextlib
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sarproc.base.errors import DataError, SarprocError
from sarproc.base.files import plain_name
from sarproc.config.models import InputConfig
from sarproc.readers import archives, unsupported_formats
from sarproc.readers.archives import Entry
from sarproc.readers.missions import ceos, ers, palsar
from sarproc.readers.raw_file import require_polarization

_HDF5_MARK = b"\x89HDF"
_SWATH_SUFFIXES = (".dat", ".hdr", ".dis")
_OUR_PRODUCTS = ("slc.h5", "signal.h5")
_MOST_NESTED = 2  # Archives may lie within archives to this depth.
_MOST_NAMED = 3

SceneFiles = list[Entry]  # The first is the one to open.


class Download:
    """`path` is the scene's own file. What had to be unpacked is kept for as long as this object is."""

    def __init__(self, config: InputConfig, scratch: Path | None) -> None:
        self._config = config
        self._scratch = scratch
        self._holders: dict[Path, Path] = {}  # Each extracted file came from one of the user's.
        self.path = config.path
        with self.named():
            for _ in range(_MOST_NESTED + 2):
                self.path = self._step_into(self.path)
                if not archives.on_disk(self.path, self.path.parent).is_archive:
                    return
        raise DataError(f"{config.path}: holds archives within archives; unpack it, and name the scene in it")

    def holder(self, path: Path) -> Path:
        """Return the user's file that one of the scene's came from."""
        return self._holders.get(path, path)

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        """Errors name the user's file, and not a copy that is about to vanish."""
        try:
            yield
        except SarprocError as error:
            message = str(error)
            for path, holder in self._holders.items():
                within = "" if plain_name(holder).name == path.name else f" ({path.name})"
                message = message.replace(str(path), f"{holder}{within}")
            raise type(error)(message) from None

    def _step_into(self, path: Path) -> Path:
        if path.is_dir():
            return self._brought_out(_only_scene(archives.in_folder(path), path, self._config, in_folder=True))
        named = archives.on_disk(path, path.parent)
        if not named.is_archive:
            return self._brought_out(_with_namesakes(named, self._config))
        with archives.in_archive(path) as entries:
            return self._brought_out(_only_scene(entries, path, self._config, in_folder=False), entries)

    def _brought_out(self, scene: SceneFiles, in_order: list[Entry] | None = None) -> Path:
        """`in_order` is all of the scene's archive, if it is in one. A compressed tar is quick only in order."""
        is_archive_on_disk = scene[0].is_archive and in_order is None
        if is_archive_on_disk or all(entry.is_plain for entry in scene):
            return scene[0].holder
        if self._scratch:
            self._scratch.mkdir(exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="sarproc-", dir=self._scratch))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._holders |= {folder / entry.name.name: self.holder(entry.holder) for entry in scene}
        archives.extract([entry for entry in in_order or scene if entry in scene], folder)
        return folder / scene[0].name.name


def is_packed(path: Path) -> bool:
    """Tell whether a file must be unpacked to be read, or is part of a Seasat swath that must."""
    named = archives.on_disk(path, path.parent)
    if named.is_archive or not named.is_plain:
        return True
    return path.suffix.lower() in _SWATH_SUFFIXES and any(plain_name(other) != other for other in _namesakes(path))


def _namesakes(path: Path) -> list[Path]:
    """Return the files beside this one that may belong to its scene."""

    def names(file: Path) -> set[str]:
        return {ceos.scene_name(plain_name(file)), plain_name(file).stem.lower()}

    return [other for other in sorted(path.parent.iterdir()) if names(other) & names(path) and other.is_file()]


def _with_namesakes(named: Entry, config: InputConfig) -> SceneFiles:
    entries = {named.name: named}
    for path in _namesakes(named.holder):  # A plain file comes before its compressed twin.
        entry = archives.on_disk(path, path.parent)
        entries.setdefault(entry.name, entry)
    if channel := palsar.channel_named(named.name.name):
        config = config.replaced(polarization=config.polarization or channel)
    scenes = [scene for scene in _scenes(list(entries.values())) if named in scene]
    return _one_channel(scenes[0], config) if scenes else [named]


def _only_scene(entries: list[Entry], source: Path, config: InputConfig, in_folder: bool) -> SceneFiles:
    """Choose a scene of a format that we know, or else an HDF5 file, another archive, or an archive's only file."""
    twins = {entry.name: entry for entry in sorted(entries, key=lambda entry: entry.is_plain)}
    entries = [entry for entry in twins.values() if entry.name.name not in _OUR_PRODUCTS]
    for scenes in (
        _scenes(entries),
        [[entry] for entry in entries if entry.head.startswith(_HDF5_MARK)],
        [[entry] for entry in entries if entry.is_archive],
        [entries] if len(entries) == 1 and not in_folder else [],
    ):
        if len(scenes) == 1:
            if fault := next(filter(None, (unsupported_formats.ceos_product(entry.head) for entry in scenes[0])), None):
                raise DataError(f"{source}: {fault}")
            return _one_channel(scenes[0], config)
        if scenes:
            listed = ", ".join(str(scene[0].name) for scene in scenes[:_MOST_NAMED])
            advice = "name one, or give them to sarproc batch" if in_folder else "unpack it, and name one"
            raise DataError(f"{source}: holds {len(scenes)} scenes or archives, such as {listed}; {advice}")
    fault = next(filter(None, (unsupported_formats.product_in(entry.head) for entry in entries)), None)
    kinds = "Seasat swath, no ERS or PALSAR scene and no L0B file"
    raise DataError(f"{source}: {fault}" if fault else f"{source}: holds no {kinds}; name a file")


def _scenes(entries: list[Entry]) -> list[SceneFiles]:
    scenes = [[entry] for entry in entries if entry.head.startswith(ers.ENVISAT_MARK)]
    by_folder = defaultdict(list)
    for entry in entries:
        by_folder[entry.name.parent].append(entry)
    for neighbours in by_folder.values():
        scenes += _ceos_scenes(neighbours) + _swaths(neighbours)
    return scenes


def _ceos_scenes(entries: list[Entry]) -> list[SceneFiles]:
    """A leader goes with the signal files that are named like it; or, if it is the only one, with all."""
    leaders = [entry for entry in entries if ceos.role_in(entry.head) == "leader"]
    signals = [entry for entry in entries if ceos.role_in(entry.head) == "signal"]
    scenes = []
    for leader in leaders:
        alike = [signal for signal in signals if ceos.scene_name(signal.name) == ceos.scene_name(leader.name)]
        if own := alike or (signals if len(leaders) == 1 else []):
            scenes.append([leader, *own])
    return scenes


def _swaths(entries: list[Entry]) -> list[SceneFiles]:
    by_name = {entry.name.name.lower(): entry for entry in entries}
    stems = [name.removesuffix(".dat") for name in by_name if name.endswith(".dat")]
    return [
        [by_name[stem + suffix] for suffix in _SWATH_SUFFIXES if stem + suffix in by_name]
        for stem in stems
        if stem + ".hdr" in by_name
    ]


def _one_channel(scene: SceneFiles, config: InputConfig) -> SceneFiles:
    """Leave out the signal files of other polarisations, which may be most of the bytes."""
    channels = [palsar.channel_named(entry.name.name) for entry in scene]
    held = sorted(filter(None, channels))
    if not held:
        return scene
    wanted = require_polarization(config, held)
    return sorted(
        (entry for entry, channel in zip(scene, channels, strict=True) if channel in (None, wanted)),
        key=lambda entry: palsar.channel_named(entry.name.name) is None,
    )
