"""Which files make up a scene, and where they can be read. A folder counts as an archive of plain files."""

import contextlib
import re
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sarproc.base.errors import DataError, SarprocError
from sarproc.base.files import plain_name
from sarproc.config.models import InputConfig
from sarproc.readers import archives, unsupported_formats
from sarproc.readers.archives import Entry
from sarproc.readers.missions import ceos, ers, palsar, seasat
from sarproc.readers.raw_file import wanted_polarizations
from sarproc.text.decoding import require_file

SceneFiles = list[Entry]  # The first is the one that stands for the scene.
Listing = Callable[[Path], dict[str, list[Path]]]  # `by_scene_name`, which a batch caches.

UNPACKED = "sarproc-"  # Prefix of the folder in which a scene is unpacked.
_HDF5_MARK = b"\x89HDF"
_OUR_PRODUCT = re.compile(r"(slc|signal)(-\w\w)?\.h5")
_MOST_FRAMES = 60  # A take of a quarter of an hour has so many.
_MOST_NESTED = 2  # Depth of archives within archives.
_MOST_NAMED = 3


def by_scene_name(folder: Path) -> dict[str, list[Path]]:
    """List a folder's files under each name that they may share with the rest of their scene."""
    listing = defaultdict(list)
    for path in sorted(folder.iterdir()):  # A plain file comes before its compressed twin.
        for name in _scene_names(path):
            listing[name].append(path)
    return listing


def _scene_names(path: Path) -> set[str]:
    return {ceos.scene_name(plain_name(path)), plain_name(path).stem.lower()}


def find_frames(config: InputConfig, listing: Listing = by_scene_name) -> list[SceneFiles]:
    """Return the files on the disk that hold each frame of `input.path`. An archive is not looked into."""
    frames = []
    for path in without_companions(config.paths):
        if not path.is_dir():
            require_file(path)
            frames.append(_with_companions(archives.on_disk(path, path.parent), listing))
        elif description := unsupported_formats.identify(path):
            raise DataError(f"{path}: {description}")
        else:
            own = archives.in_folder(path, "*")
            frames += _scenes_in(own if _scenes(own) else archives.in_folder(path, "**/*"), path)
    return frames


def of_channels(scene: SceneFiles, config: InputConfig) -> SceneFiles:
    """Leave out the signal files of channels that are not wanted, which may be most of the bytes."""
    channels = {entry: palsar.channel_named(entry.name.name) for entry in scene}
    if not (held := _channels_in(scene)):
        return scene
    named = channels[scene[0]]  # A signal file comes before its leader only if the user named it.
    wanted = [named] if named and not config.polarization else wanted_polarizations(config, held)
    return [entry for channel in (*wanted, None) for entry in scene if channels[entry] == channel]


def _channels_in(scene: SceneFiles) -> tuple[str, ...]:
    return tuple(sorted(filter(None, (palsar.channel_named(entry.name.name) for entry in scene))))


def without_companions(raws: Sequence[Path]) -> list[Path]:
    """A shell's `swath.*` names one swath up to three times."""
    plain_names = {plain_name(path) for path in raws}

    def is_companion(path: Path) -> bool:
        return path.suffix.lower() in seasat.SUFFIXES[1:] and path.with_suffix(".dat") in plain_names

    return [path for path in raws if not is_companion(plain_name(path))]


def _with_companions(named: Entry, listing: Listing) -> SceneFiles:
    if named.is_archive:
        return [named]
    folder = named.holder.parent
    by_name = listing(folder)
    alike = {path for name in _scene_names(named.holder) for path in by_name.get(name, ())}
    entries = {named.name: named}
    for entry in archives.listed(sorted(alike), folder):
        entries.setdefault(entry.name, entry)
    scenes = [scene for scene in _scenes(list(entries.values())) if named in scene]
    if not scenes and ceos.opens_file(named.head):
        # A lone leader and a lone signal file may have any names.
        partners = ceos.partners(named, entries.values()) or ceos.partners(named, archives.in_folder(folder, "*"))
        scenes = [[named, *partners]]
    if not scenes:
        return [named]
    return sorted(scenes[0], key=lambda entry: entry != named)


def _scenes_in(entries: list[Entry], source: Path) -> list[SceneFiles]:
    """Choose the scenes of a format that we know, or else HDF5 files, other archives, or an archive's only file."""
    twins = {entry.name: entry for entry in sorted(entries, key=lambda entry: entry.is_plain)}
    entries = [entry for entry in twins.values() if not _OUR_PRODUCT.fullmatch(entry.name.name)]
    for scenes in (
        _scenes(entries),
        [[entry] for entry in entries if entry.head.startswith(_HDF5_MARK) and "_QA_" not in entry.name.name.upper()],
        [[entry] for entry in entries if entry.is_archive],
        [entries] if len(entries) == 1 and not source.is_dir() else [],
    ):
        if len(scenes) > (_MOST_FRAMES if source.is_dir() else 1):
            listed = ", ".join(str(scene[0].name) for scene in scenes[:_MOST_NAMED])
            advice = "name each for a batch or stack" if source.is_dir() else "unpack it, and name the folder"
            raise DataError(f"{source}: holds {len(scenes)} scenes or archives, such as {listed}; {advice}")
        if scenes:
            if fault := next(filter(None, (unsupported_formats.ceos_product(one.head) for one in scenes[0])), None):
                raise DataError(f"{source}: {fault}")
            return scenes
    fault = next(filter(None, (unsupported_formats.product_in(entry.head) for entry in entries)), None)
    kinds = "Seasat swath, no ERS or PALSAR scene and no L0B file"
    raise DataError(f"{source}: {fault}" if fault else f"{source}: holds no {kinds}; name a file")


def _scenes(entries: list[Entry]) -> list[SceneFiles]:
    by_folder = defaultdict(list)
    for entry in entries:
        by_folder[entry.name.parent].append(entry)
    return [scene for own in by_folder.values() for mission in (ers, ceos, seasat) for scene in mission.scenes(own)]


def is_packed(scene: SceneFiles) -> bool:
    return scene[0].is_archive or not all(entry.is_plain for entry in scene)


class OpenScene:
    """A scene's `files`, where they can be read. What had to be unpacked is kept for as long as this object is."""

    def __init__(self, scene: SceneFiles, config: InputConfig, scratch: Path | None) -> None:
        self._scratch = scratch
        self._holders: dict[Path, Path] = {}  # The user's file that each unpacked one came from.
        self.channels = _channels_in(scene)  # Only the first that is wanted is opened.
        scene = of_channels(scene, config)
        self.holders = [entry.holder for entry in scene]
        with self.named():
            self.files = self.holders if scene[0].is_archive else self._unpacked(scene)
            for _ in range(_MOST_NESTED + 1):
                if scene[0].is_archive:
                    with archives.in_archive(self.files[0]) as entries:
                        (scene,) = _scenes_in(entries, self.files[0])
                        self.channels = _channels_in(scene)
                        scene = of_channels(scene, config)
                        self.files = self._unpacked(scene, entries)
        if scene[0].is_archive:
            raise DataError(f"{config.source}: holds archives within archives; unpack it, and name the scene in it")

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
            raise type(error)(message, error.needs) from None

    def _unpacked(self, scene: SceneFiles, in_order: list[Entry] | None = None) -> list[Path]:
        """`in_order` is all of the scene's archive, if it is in one. A compressed tar is quick only in order."""
        packed = [entry for entry in in_order or scene if entry in scene and not entry.is_plain]
        if not packed:
            return [entry.holder for entry in scene]
        if self._scratch:
            self._scratch.mkdir(exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=UNPACKED, dir=self._scratch))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._holders |= {folder / one.name.name: self._holders.get(one.holder, one.holder) for one in packed}
        archives.extract(packed, folder)
        return [entry.holder if entry.is_plain else folder / entry.name.name for entry in scene]
