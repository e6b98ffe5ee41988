"""`sarproc decode`: telemetry to one swath for each take."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.machine import require_space
from sarproc.base.progress import log
from sarproc.products.manifests import write_manifest
from sarproc.products.publishing import publishing
from sarproc.readers.missions import seasat_telemetry
from sarproc.text.decoding import require_file

_YEAR_DIGIT = 8  # Seasat worked only in 1978.
_LEAST_DATED = 1 / 4  # This share of a take's lines must say so. Noise does in one of sixteen.
_OUTPUT_PER_BYTE = 1.56  # Derived: each frame of 147.5 bytes gives 228, and the header rows add a little.


def decode_file(source: Path, output: Path, overwrite: bool, progress: Callable[[str, float], None]) -> dict[str, Any]:
    """Write the swaths, and return the content of `decode.json`."""
    size = require_file(source)
    counts = Counter[str]()
    takes: list[dict[str, Any]] = []
    with publishing(output, "decode.json", overwrite, [source]) as folder:
        require_space(folder, _OUTPUT_PER_BYTE * size)
        for _, pieces in groupby(seasat_telemetry.decode(source, counts), lambda lines: lines.take):
            path = folder / f"{source.stem}_{len(takes):03d}.dat"
            lines, dated = _write_take(pieces, path, lambda offset: progress("Decoding", offset / size))
            if dated:
                takes.append({"file": path.name, "lines": lines})
            else:
                counts["lines_left_out"] += lines
                path.unlink()
                path.with_suffix(".hdr").unlink()
        if not takes:
            found = (
                f"none of its {counts['lines_left_out']} lines is dated 1978"
                if counts["frames"]
                else "no run of sync words was found"
            )
            raise DataError(f"{source}: is not Seasat telemetry: {found}")
        if counts["lines_left_out"]:
            log.warning(f"{counts['lines_left_out']} lines were left out, because their takes are not dated 1978")
        progress("Decoding", 1.0)
        return write_manifest(
            folder / "decode.json", {"input": str(source.absolute()), "takes": takes, "counts": dict(counts)}
        )


def _write_take(
    pieces: Iterable[seasat_telemetry.Lines], path: Path, progress: Callable[[int], None]
) -> tuple[int, bool]:
    """Write one take. Return how many lines it has, and whether they are Seasat's."""
    count = 0
    dated = 0
    latest_status = np.zeros(seasat_telemetry.STATUS_BYTES, int)
    with path.open("wb") as data, path.with_suffix(".hdr").open("w") as header:
        for lines in pieces:
            # A capture that begins in mid line has no header for that line.
            first = 0 if count else int(np.argmax(np.r_[lines.status[:, 0] >= 0, True]))
            status = _carried_forward(np.vstack([latest_status, lines.status[first:]]))
            latest_status = status[-1]
            fields = seasat_telemetry.header_fields(status[1:])
            table = np.column_stack([count + np.arange(len(fields)), lines.offsets[first:], fields])
            header.writelines(" ".join(map(str, row)) + "\n" for row in table.tolist())
            data.write(lines.samples[first:].data)
            count += len(fields)
            dated += int(np.sum(fields[:, 1] == _YEAR_DIGIT))
            progress(int(lines.offsets[-1]))
    return count, dated > _LEAST_DATED * count


def _carried_forward(status: np.ndarray) -> np.ndarray:
    """Each lost status byte, −1, becomes that of the line before."""
    latest_received = np.maximum.accumulate((status >= 0) * np.arange(len(status))[:, None])
    return np.take_along_axis(status, latest_received, 0)
