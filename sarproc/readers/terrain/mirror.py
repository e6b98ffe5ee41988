"""Files from a folder or an address, by way of a cache. This is the only code that downloads anything."""

import contextlib
import hashlib
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

import requests

from sarproc.base.errors import DataError, no_such_file
from sarproc.base.files import replacing
from sarproc.base.progress import ProgressSpan, log

TIMEOUTS_S = (10, 20)  # A server may take this long to accept a connection, and be silent for this long.
PAUSES_S = (1, 3)  # One of these comes before each further try.
_PIECE_BYTES = 1 << 18
_BUSY = (408, 429)  # Source: RFC 9110 and 6585. Any other refusal of the 400s will be the same next time.


def is_address(source: str) -> bool:
    return bool(re.match(r"(?i)https?://", source))


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sarproc", "dem")


def fetched(source: str, check: Callable[[Path], object], progress: ProgressSpan) -> Path:
    """Return a file on the disk that has passed `check`, which raises DataError. `source` is a path or an address."""
    if not is_address(source):
        if not Path(source).is_file():
            raise no_such_file(Path(source))
        check(Path(source))
        return Path(source)

    folder, name = source.rsplit("/", 1)
    cached = cache_folder() / f"{hashlib.sha256(folder.encode()).hexdigest()[:12]}-{name}"
    if cached.is_file() and cached.stat().st_size:
        with contextlib.suppress(DataError):
            check(cached)
            return cached

    for pause_s in (*PAUSES_S, None):
        try:
            with replacing(cached) as partial:
                _download(source, partial, progress)
                check(partial)
            return cached
        except (requests.RequestException, DataError) as error:
            cause = _in_words(error).replace(str(partial), "what came")
            status = error.response.status_code if isinstance(error, requests.HTTPError) else 0
        if pause_s is None or (400 <= status < 500 and status not in _BUSY):
            break
        log.info(f"{name}: {cause}; trying again")
        time.sleep(pause_s)
    shown = re.sub(r"//[^/]*@", "//", source)  # A password stays out of the logs.
    raise DataError(f"{shown}: the download failed: {cause}. What is whole has been kept, so the next try goes on")


def _download(address: str, target: Path, progress: ProgressSpan) -> None:
    with requests.get(address, stream=True, timeout=TIMEOUTS_S) as answer, target.open("wb") as file:
        answer.raise_for_status()
        stated = answer.headers.get("Content-Length", "")
        for piece in answer.iter_content(_PIECE_BYTES):
            file.write(piece)
            progress(file.tell() / max(int(stated), 1) if stated.isdigit() else 0)


def _in_words(error: Exception) -> str:
    if isinstance(error, requests.HTTPError):
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if "timed out" in str(error):
        return "the server stalled, and it timed out"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the file was cut short"
    if isinstance(error, requests.ConnectionError):
        reason = re.search(r"\] ([\w ]+)", str(error))  # The system's own words follow their number.
        return "there is no connection to the server" + (f" ({reason[1]})" if reason else "")
    return str(error)
