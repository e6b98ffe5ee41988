"""Files from a folder or an address. This is the only code that downloads anything."""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import MaxRetryError, ProtocolError, ReadTimeoutError
from urllib3.util import Retry

from sarproc.base.errors import DataError, no_such_file
from sarproc.base.progress import ProgressSpan, log

TIMEOUTS_S = (10, 20)  # To accept a connection, and to be silent.
# urllib3 pauses between tries, or for as long as a busy server asks. Source of the statuses: RFC 9110 and 6585.
RETRY = Retry(3, backoff_factor=1, status_forcelist=(408, 429, 500, 502, 503, 504), raise_on_status=False)
_PIECE_BYTES = 1 << 14  # Of a piece that is cut short, nothing is kept.
_PARTIAL_CONTENT = 206


def is_address(source: str) -> bool:
    return bool(re.match(r"(?i)https?://", source))


def _cached(address: str) -> Path:
    folder, name = address.rsplit("/", 1)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sarproc", "dem")
    return cache / f"{hashlib.sha256(folder.encode()).hexdigest()[:12]}-{name}"


def is_at_hand(source: str) -> bool:
    return (_cached(source) if is_address(source) else Path(source)).is_file()


def exists(source: str) -> bool:
    """Ask once whether a file is there. A server that does not say so counts as lacking it."""
    if is_at_hand(source) or not is_address(source):
        return is_at_hand(source)
    with contextlib.suppress(requests.RequestException), _session(source, Retry(0)) as session:
        answer = session.head(source, timeout=TIMEOUTS_S, allow_redirects=True)
        return answer.ok and "html" not in answer.headers.get("Content-Type", "")
    return False


def fetched(source: str, check: Callable[[Path], object], progress: ProgressSpan, fresh: bool = False) -> Path:
    """Return a file on the disk that has passed `check`, which raises DataError. `source` is a path or an address.

    A `fresh` file is never taken from the cache, and the server must show where it ends, since `check` cannot.
    """
    if not is_address(source):
        if not Path(source).is_file():
            raise no_such_file(Path(source))
        check(Path(source))
        return Path(source)

    cached = _cached(source)
    if cached.is_file() and not fresh:
        try:
            check(cached)
            return cached
        except DataError:
            log.info(f"{cached}: is damaged, and is fetched again")

    cached.parent.mkdir(parents=True, exist_ok=True)
    partial = cached.with_name(f".{os.getpid()}-{cached.name}")
    try:
        with partial.open("wb") as file:
            has_end = _download(source, file, progress)
        check(partial)
        if fresh and not has_end:
            raise DataError("what came has no stated length, and so may have been cut short")
        return partial.replace(cached)
    except (requests.RequestException, DataError) as error:
        shown = re.sub(r"//[^/]*@", "//", source)  # A password stays out of the logs.
        cause = _in_words(error).replace(str(partial), "what came")
        raise DataError(
            f"{shown}: the download failed: {cause}. What is whole has been kept, so the next try goes on"
        ) from None
    except OSError as error:
        raise DataError(f"{cached}: cannot be written: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def _session(address: str, retry: Retry) -> requests.Session:
    """Follow the environment's proxies and certificates. Of .netrc, only a login for this very host is sent."""
    session = requests.Session()
    settings = session.merge_environment_settings(address, {}, None, None, None)
    session.proxies = settings["proxies"]
    session.verify = settings["verify"]
    session.trust_env = False
    login = requests.utils.get_netrc_auth(address)
    if login != requests.utils.get_netrc_auth("https://default"):
        session.auth = login
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry))
    return session


def _download(address: str, file: BinaryIO, progress: ProgressSpan) -> bool:
    """Go on from where a connection broke, while that gets further. Return whether the server marked the end."""
    retry = RETRY
    furthest = 0
    headers: dict[str, str] = {}
    with _session(address, RETRY) as session:
        while True:
            with session.get(address, headers=headers, stream=True, timeout=TIMEOUTS_S) as answer:
                answer.raise_for_status()
                stated = answer.headers
                if answer.status_code != _PARTIAL_CONTENT:
                    file.truncate(file.seek(0))
                length = file.tell() + int(stated["Content-Length"]) if "Content-Length" in stated else None
                try:
                    for piece in answer.iter_content(_PIECE_BYTES):
                        file.write(piece)
                        progress(file.tell() / length if length else 0)
                    return length is not None or "chunked" in stated.get("Transfer-Encoding", "")
                except requests.RequestException as error:
                    try:
                        retry = RETRY if file.tell() > furthest else retry.increment("GET", error=ProtocolError())
                    except MaxRetryError:
                        raise error from None
                    log.info(f"{address.rsplit('/', 1)[1]}: {_in_words(error)}; trying again")
            furthest = max(furthest, file.tell())
            version = stated.get("ETag") or stated.get("Last-Modified")
            headers = {"Range": f"bytes={file.tell()}-"} | ({"If-Range": version} if version else {})
            if "Content-Encoding" in stated:  # A range would count the encoded bytes.
                headers = {}
            retry.sleep()


def _in_words(error: Exception) -> str:
    if isinstance(error, requests.HTTPError):
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.ProxyError):
        refusal = re.search(r"failed: ([\w ]+)", str(error))
        return f"the proxy answered {refusal[1]}" if refusal else "there is no connection to the proxy"
    cause = getattr(error.args[0], "reason", error.args[0])  # requests wraps urllib3's errors.
    if isinstance(cause, ReadTimeoutError) or isinstance(error, requests.Timeout):
        return "the server stalled, and it timed out"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the file was cut short"
    if isinstance(error, requests.ConnectionError):
        reason = re.search(r"\] ([\w ]+)", str(error))  # The system's own words follow their number.
        return "there is no connection to the server" + (f" ({reason[1]})" if reason else "")
    return str(error)
