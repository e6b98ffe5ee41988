"""The errors that reach a user as one message, each with its exit status."""

from pathlib import Path


class SarprocError(Exception):
    """A run failed for a reason that the message gives in full."""

    exit_status = 1

    def __init__(self, message: str, needs: str | None = None) -> None:
        super().__init__(message)
        self.needs = needs  # The config key that would let the file be opened, if one would.


class DataError(SarprocError):
    """An input file is missing, damaged or does not fit the rest."""


class NoHeights(DataError):
    """The DEM lies somewhere else."""


class OutsideArea(DataError):
    """The scene holds nothing of the area that was asked for. A batch skips it."""


class FolderBusy(SarprocError):
    """Another command is writing the same output."""


class ConfigError(SarprocError):
    """A config key or a command-line argument is wrong."""

    exit_status = 2


def no_such_file(path: Path) -> DataError:
    """Word the error. If the working folder holds such a path, the user probably meant that one."""
    for first in range(1, len(path.parts)):
        here = Path(*path.parts[first:])
        if path.is_absolute() and here.exists():
            return DataError(
                f"{path}: no such file. The working folder has {here}, but a relative path counts from the config's"
                f" folder; write {here.absolute()}"
            )
    return DataError(f"{path}: no such file")


def describe(error: BaseException) -> str:
    """Word any failure in one line, which names the file where the system does."""
    if isinstance(error, SarprocError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, UnicodeEncodeError):
        return f"{error.object}: cannot be spelt in this locale's encoding, {error.encoding}; set PYTHONUTF8=1"
    if isinstance(error, MemoryError):
        return "out of memory; lower processing.memory_gb"
    return f"internal error, {type(error).__name__}: {error} (SARPROC_DEBUG=1 shows the traceback)"
