"""The heart of the range-Doppler algorithm: what must be done to each row of the range-Doppler domain.

Rows are worked in *groups* of neighbouring Doppler frequencies, in three steps:

1. In range frequency, each row gets secondary range compression (SRC) and is shifted onto its group's mean.
2. An inverse range FFT oversamples the rows.
3. Interpolation corrects the range cell migration (RCMC), and the azimuth matched filter is applied.

The filter is that of one time, the middle of a block. `execution.blocks` corrects it for the other times.
"""

from dataclasses import dataclass

import numpy as np

from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.signal import RangeSpectra
from sarproc.dsp.filters import ChebyshevNodes, matmul
from sarproc.stages.azimuth_compression import phase_history

_DOPPLER_NODES = 10  # The response is solved exactly at this many frequencies, and is a polynomial between.


@dataclass(frozen=True, eq=False)
class RangeDopplerFilter:
    """What depends on range is given at a few range nodes. Phases are in turns, and shifts in samples."""

    src: tuple[np.ndarray, np.ndarray]  # Both are (groups, rows): the phase per range bin squared, and cubed.
    differential_migration: np.ndarray  # (groups, rows): each row's migration beyond its group's, at mid swath.
    migrated_sample: np.ndarray  # (groups, nodes): the sample of the echoes at which each node's target lies.
    azimuth_phase: np.ndarray  # (groups, nodes, rows): the azimuth matched filter.


def design_filter(
    spectra: RangeSpectra,
    geometry: ImageGeometry,
    time: float,
    doppler_hz: np.ndarray,
    range_nodes: ChebyshevNodes,
    late_s: float = 0.0,
) -> RangeDopplerFilter:
    """Design the filter for targets whose zero-Doppler time is `time`, at the frequencies (groups, rows).

    The pulses were sent `late_s` after the times of the image's grid.
    """
    sensor = geometry.sensor

    # The exact response is solved on a small table of (Doppler nodes, range nodes).
    doppler_nodes = ChebyshevNodes(doppler_hz.min(), doppler_hz.max(), _DOPPLER_NODES)
    node_hz = doppler_nodes.points[:, None]
    response = phase_history.range_doppler_response(geometry, time, range_nodes.points, node_hz)
    to_rows = doppler_nodes.weights(doppler_hz)
    to_mid_swath = range_nodes.weights(np.array([geometry.mid_range])).T

    # RCMC must fetch each target from where it has migrated to.
    migrated = (response.slant_range - spectra.echoes.near_range) / sensor.range_step
    migrated -= phase_history.chirp_doppler_shift(sensor, node_hz)
    mid_migrated = matmul(to_rows, matmul(migrated, to_mid_swath))[..., 0]

    # SRC is applied as for mid swath. The matched filter takes out the phase that this leaves at other ranges.
    mid_src = matmul(response.src, to_mid_swath)
    src = matmul(to_rows, mid_src)[..., 0]
    second_order = phase_history.src_second_order(src, spectra.bin_hz)
    third_order = phase_history.src_third_order(src, spectra.bin_hz, sensor)
    src_residual = phase_history.src_residual(response.src, mid_src, spectra.mean_square_frequency)
    azimuth_phase = matmul(to_rows, response.matched_filter + src_residual - node_hz * late_s)

    return RangeDopplerFilter(
        src=(second_order, third_order),
        differential_migration=mid_migrated - mid_migrated.mean(1, keepdims=True),
        migrated_sample=matmul(to_rows.mean(1), migrated),
        azimuth_phase=np.ascontiguousarray(azimuth_phase.transpose(0, 2, 1)),
    )
