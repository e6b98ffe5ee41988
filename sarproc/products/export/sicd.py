"""The image as a SICD, NGA's Sensor Independent Complex Data, in a NITF file. sarkit writes all but the pixels."""

from pathlib import Path

import numpy as np
import sarkit.sicd

from sarproc.base.log import ProgressSpan
from sarproc.products.export.sicd_metadata import describe
from sarproc.products.product import Product

SUFFIXES = (".nitf",)
PIXEL_BYTES = 8  # Derived: of complex64.
_PIXEL = np.dtype(">c8")
_BLOCK = (8192, 256)  # Chosen: lines and samples, 17 MB in whole chunks of slc.h5.
_SOURCE_LETTERS = 42  # Source: the length of NITF's field for the image's source.


def write(product: Product, stem: Path, done: ProgressSpan) -> None:
    """`stem` is the file's path without a suffix. A SICD's rows are our samples, and its columns our lines."""
    image = product.image
    unclassified = {"security": {"clas": "U"}}
    source = image.geometry.sensor.name.encode("ascii", "replace").decode()[:_SOURCE_LETTERS]
    metadata = sarkit.sicd.NitfMetadata(
        xmltree=describe(product, stem.name),
        file_header_part={"ostaid": "sarproc"} | unclassified,  # type: ignore[arg-type]
        im_subheader_part={"isorce": source} | unclassified,  # type: ignore[arg-type]
        de_subheader_part=unclassified,  # type: ignore[arg-type]
    )
    layout = sarkit.sicd.jbp_from_nitf_metadata(metadata)
    lines, samples = image.shape
    backwards = image.geometry.beam.side == "left"
    with Path(f"{stem}.nitf").open("wb") as file, sarkit.sicd.NitfWriter(file, metadata, layout):
        # A large image lies in several segments.
        row_offsets = [
            segment["Data"].get_offset() + row * lines * PIXEL_BYTES
            for segment in layout["ImageSegments"]
            for row in range(segment["subheader"]["NROWS"].value)
        ]
        for sample in range(0, samples, _BLOCK[1]):
            for line in range(0, lines, _BLOCK[0]):
                block = image.read(slice(line, line + _BLOCK[0]), slice(sample, sample + _BLOCK[1]))
                first_column = lines - line - len(block) if backwards else line
                rows = np.ascontiguousarray((block[::-1] if backwards else block).T, _PIXEL)
                for row, pixels in enumerate(rows, sample):
                    file.seek(row_offsets[row] + first_column * PIXEL_BYTES)
                    file.write(pixels.tobytes())
            done((sample + _BLOCK[1]) / samples)
