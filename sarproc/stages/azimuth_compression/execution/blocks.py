"""Cutting the image into blocks that fit the memory budget."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import GIGABYTE, ceil_div
from sarproc.config.models import LEAST_BLOCK_LINES, ProcessingConfig
from sarproc.datatypes.image import ImageGeometry
from sarproc.kernels.fft import fast_length
from sarproc.kernels.simd import LANES
from sarproc.stages.azimuth_compression.beam_lines import Layout

GUARD_LINES = 64  # Chosen: what the circular FFT of a segment spoils at each end.
_EDGE = 0.018  # Chosen: of the PRF, the width of the band's soft edges. Their ringing then dies within the guard.
_MARGIN_LINES = 160  # Chosen: read beyond the beam lines, for the guard and the band's edges.

_USABLE_MEMORY = 0.95  # Chosen: of the budget.
_OTHER_MEMORY_GB = 0.38  # Fitted: to the resident memory of Python, the libraries and the scratch arrays.
_RANGE_DRIFT_M = 0.1  # Chosen: the most that a change of Ω within a block may displace a target in range.
_LEAST_ROOM = 0.03  # Chosen: of the PRF, by which the centroid may always move within a block.
_STEADY = 1e-9  # Chosen: a rate that stands for none.
_STEADY_BLOCK_LINES = 1024  # Chosen: no change of the geometry makes blocks shorter than this,
_SHORT_BLOCK_LINES = 256  # Chosen: and no lack of memory much shorter than this.


def band_edge_hz(geometry: ImageGeometry) -> float:
    """The width of the processed band's soft edges."""
    return min(_EDGE * geometry.sensor.prf_hz, geometry.bandwidth / 4)


@dataclass(frozen=True)
class Block:
    lines: range  # of the image
    inputs: range  # of signal memory
    fft_length: int
    mid_time: float  # whose range history the block is focused with

    @property
    def rows(self) -> int:
        """Of a tile: an odd multiple of 16, so that the same row of every tile does not fall on one cache set."""
        return self.fft_length | LANES


@dataclass(frozen=True)
class BlockPlanner:
    layout: Layout
    signal_lines: int
    partial_aperture: bool

    def blocks(self, lines: range, block_lines: int) -> list[Block]:
        return [self._block(lines[at : at + block_lines]) for at in range(0, len(lines), block_lines)]

    def block_lines(self, processing: ProcessingConfig, bytes_per_row: int) -> int:
        """The longest even blocks that fit the budget, and within which the geometry changes little enough."""
        geometry = self.layout.geometry
        most_rows = (_USABLE_MEMORY * processing.memory_gb - _OTHER_MEMORY_GB) * GIGABYTE / bytes_per_row

        def fits(lines: int) -> bool:
            return max(block.fft_length for block in self.blocks(range(geometry.lines), lines)) <= most_rows

        if processing.block_lines:
            if not fits(processing.block_lines):
                raise ConfigError(
                    f"processing.block_lines: {processing.block_lines} lines need more than processing.memory_gb"
                )
            return processing.block_lines
        steady_lines = max(_steady_seconds(geometry) * geometry.sensor.prf_hz, _STEADY_BLOCK_LINES)
        fewest_blocks = int(geometry.lines / steady_lines) + 1
        most_blocks = geometry.lines // _SHORT_BLOCK_LINES + 2
        for count in range(fewest_blocks, most_blocks + 1):
            lines = ceil_div(geometry.lines, count)
            if fits(lines):
                return max(lines, LEAST_BLOCK_LINES)
        raise ConfigError(
            f"processing.memory_gb: {processing.memory_gb:g} GB cannot hold one aperture; raise it or cut input.samples"
        )

    def _block(self, lines: range) -> Block:
        lit = self.layout.lit_lines[lines.start : lines.stop]
        wanted = range(int(lit[:, 0].min()) - _MARGIN_LINES, int(lit[:, 1].max()) + _MARGIN_LINES)
        first = max(wanted.start, 0)
        inputs = range(first, max(min(wanted.stop, self.signal_lines), first))
        # The FFT is circular. Whole apertures never reach past the data; partial ones must meet zeros there.
        needed = len(wanted) if self.partial_aperture else min(len(wanted), len(inputs) + _MARGIN_LINES)
        fft_length = fast_length(max(needed, len(lines) + 2 * GUARD_LINES, len(inputs) + LANES))
        return Block(lines, inputs, fft_length, float(self.layout.geometry.time((lines.start + lines.stop) / 2)))


def _steady_seconds(geometry: ImageGeometry) -> float:
    """For how long one RCMC serves, and the band stays within one PRF of Doppler."""
    tables = geometry.tables
    prf = geometry.sensor.prf_hz
    relative_migration = (geometry.sensor.wavelength * tables.centroid) ** 2 / (8 * tables.omega)
    relative_omega_rate = np.abs(np.gradient(tables.omega, tables.times, axis=0)) / tables.omega
    range_drift = (relative_omega_rate * relative_migration * tables.ranges).max()  # m/s

    room_hz = max(prf - geometry.bandwidth - band_edge_hz(geometry), _LEAST_ROOM * prf)
    centroid_rate = np.abs(np.gradient(tables.centroid, tables.times, axis=0)).max()
    return min(2 * _RANGE_DRIFT_M / (range_drift + _STEADY), room_hz / (centroid_rate + _STEADY))
