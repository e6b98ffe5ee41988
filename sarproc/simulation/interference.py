"""What a receiver hears besides its echoes: steady tones, radars on the ground, and its own injected chirp."""

import numpy as np

from sarproc.simulation.scene import Radar
from sarproc.simulation.world import World

_GOLDEN = 0.618_034  # Chosen: turns that give each of a radar's pulses a phase with no pattern.


def add_interference(world: World, lines: np.ndarray, video: np.ndarray) -> None:
    """To float32 lines of offset video, or of I/Q pairs."""
    sensor = world.sensor
    defects = world.scene.defects
    is_real = world.window.offset_video
    if is_real:
        fast_time = np.arange(video.shape[1]) / (2 * sensor.sampling_rate_hz)
    else:
        fast_time = np.arange(video.shape[1] // 2) / sensor.sampling_rate_hz
    slow_time = world.sent(lines)
    carrier_hz = sensor.sampling_rate_hz / 2 if is_real else 0

    def as_video(signal: np.ndarray) -> np.ndarray:
        return signal.real if is_real else signal.astype(np.complex64).view(np.float32)

    for baseband_hz, amplitude in defects.tones:  # their phase runs on from line to line
        hz = baseband_hz + carrier_hz
        by_line = np.exp(2j * np.pi * hz * slow_time[:, None]).astype(np.complex64)
        along_line = np.exp(2j * np.pi * hz * fast_time).astype(np.complex64)
        video += as_video(amplitude * by_line * along_line)
    for radar in defects.radars:
        for line, start in zip(video, slow_time, strict=True):
            line += as_video(_pulses(radar, start + fast_time, carrier_hz))
    for sample, amplitude in defects.injected_chirps:
        for shift in np.unique(world.swst_offsets[lines]):  # it keeps its place in the sampling window
            time = fast_time - (sample + shift) / sensor.sampling_rate_hz
            turns = carrier_hz * time + sensor.chirp_rate_hz_per_s / 2 * (time - sensor.pulse_length_s / 2) ** 2
            chirp = amplitude * np.exp(2j * np.pi * turns) * (time >= 0) * (time < sensor.pulse_length_s)
            video[world.swst_offsets[lines] == shift] += as_video(chirp)


def _pulses(radar: Radar, time: np.ndarray, carrier_hz: float) -> np.ndarray:
    """complex64, at these seconds."""
    number = np.floor(time * radar.pulses_per_s)
    elapsed = time - number / radar.pulses_per_s
    on = elapsed < radar.pulse_length_s
    mean_hz = carrier_hz + radar.frequency_hz + radar.sweep_hz * elapsed[on] / radar.pulse_length_s / 2
    signal = np.zeros(len(time), np.complex64)
    signal[on] = radar.amplitude * np.exp(2j * np.pi * (mean_hz * elapsed[on] + _GOLDEN * number[on] ** 2))
    return signal
