"""A simulated take as a NISAR L0B file, with a gap in each line wherever the radar was sending.

Source of the layout: JPL's simulated files.
"""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from sarproc.base import times
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.products.chunks import writing_hdf5
from sarproc.simulation.echoes.receiver import CODES, clock_readings, recorded_lines
from sarproc.simulation.world import World

_GUARD_S = 2e-6  # Source: those files, whose gaps are so much longer than a pulse.
_FILL = 2**32 - 1  # Source: ISCE3's reader, for a sub-swath that a line lacks.
_TELEMETRY_STEP_S = 1.0
_PAIR = np.dtype([("r", np.uint16), ("i", np.uint16)])


def write(world: World, rows: Iterator[np.ndarray], folder: Path) -> dict[str, dict[str, str]]:
    lines = recorded_lines(world)
    units = f"seconds since {world.epoch:%Y-%m-%dT%H:%M:%S}"
    spans = _sub_swaths(world, lines)
    quarter_turns = (world.codes - world.codes[0])[lines] % 4  # The phase counts from the window's opening.
    with writing_hdf5(folder / "l0b.h5", "r+" if (folder / "l0b.h5").exists() else "w") as file:
        if "science" not in file:
            _identify(world, file.create_group("science/LSAR/identification"))
            _write_telemetry(world, file.create_group("science/LSAR/RRSD/lowRateTelemetry"), units)
            senders = sorted({name[0].encode() for name in world.polarizations})
            file["science/LSAR/RRSD/swaths/frequencyA/listOfTxPolarizations"] = np.array(senders)
        sent = file.require_group(f"science/LSAR/RRSD/swaths/frequencyA/tx{world.polarization[0]}")
        if not len(sent):
            _describe_pulses(world, sent, spans, units)
        received = sent.create_group(f"rx{world.polarization[1]}")
        received["BFPQLUT"] = np.arange(2**16, dtype=np.float32) - (CODES - 1) / 2
        received["basebandPhaseCorrection"] = (1j**quarter_turns).astype(np.complex64)
        received["attenuation"] = -world.recorded_gains_db[lines, None].astype(np.float32)
        echoes = received.create_dataset(world.polarization, (len(lines), world.window.samples), _PAIR)
        done = 0
        for block in rows:
            here = slice(done, done + len(block))
            echoes[here] = _as_stored(world, block, world.swst_offsets[lines[here]], spans[here], quarter_turns[here])
            done += len(block)
    return {"input": {"path": "l0b.h5"}}


def _identify(world: World, about: h5py.Group) -> None:
    first, _, last = (times.iso(world.epoch, seconds).removesuffix("Z") for seconds in world.frame_times)
    texts = {
        "missionId": "NISAR",
        "productType": "RRSD",
        "lookDirection": world.sensor.look_side,
        "zeroDopplerStartTime": first,
        "zeroDopplerEndTime": last,
        "boundingPolygon": "POLYGON EMPTY",
        "orbitPassDirection": "ascending" if world.written_states(np.zeros(1))[0, 5] > 0 else "descending",
    }
    about.update({name: np.bytes_(text) for name, text in texts.items()})
    about.update(diagnosticModeFlag=np.uint8(0), absoluteOrbitNumber=np.uint32(0), listOfFrequencies=np.array([b"A"]))
    about.update(plannedDatatakeId=[b"0"], plannedObservationId=[b"0"], isUrgentObservation=[b"False"])


def _describe_pulses(world: World, sent: h5py.Group, spans: np.ndarray, units: str) -> None:
    sensor = world.sensor
    sent.update(
        UTCtime=clock_readings(world, recorded_lines(world)),
        slantRange=world.range(np.arange(world.window.samples)) + _delay_m(world),
        slantRangeSpacing=LIGHT_SPEED / (2 * sensor.sampling_rate_hz),
        centerFrequency=sensor.carrier_hz,
        rangeBandwidth=sensor.chirp_band,
        chirpSlope=sensor.chirp_rate_hz_per_s,
        chirpDuration=sensor.pulse_length_s,
        nominalAcquisitionPRF=sensor.prf_hz,
        numberOfSubSwaths=np.uint8(spans.shape[1]),
    )
    sent["UTCtime"].attrs["units"] = np.bytes_(units)
    for index, span in enumerate(spans.swapaxes(0, 1)):
        sent[f"validSamplesSubSwath{index + 1}"] = np.where(np.diff(span) > 0, span, _FILL).astype(np.uint32)


def _delay_m(world: World) -> float:
    """Source: FastSAR's comparison of real granules with JPL's products, for band A."""
    day = f"{world.epoch:%Y-%m-%d}"
    return 57.1 if day >= "2026-09-01" else 53.0 if day >= "2025-07-30" else 0.0


def _sub_swaths(world: World, lines: np.ndarray) -> np.ndarray:
    """Return (rows, n, 2): the first and stop sample of what later pulses leave of each line's window."""
    rate_hz = world.sensor.sampling_rate_hz
    window_s = world.window.delay_s + np.array([0, world.window.samples / rate_hz])
    ranks = np.arange(window_s[0] // world.intervals.max(), window_s[1] // world.intervals.min() + 2)
    sendings = (world.sent(lines[:, None] + ranks) - world.sent(lines[:, None]) - window_s[0]) * rate_hz
    gap = (world.sensor.pulse_length_s + _GUARD_S) * rate_hz
    spans = np.stack([np.ceil(sendings[:, :-1] + gap), np.floor(sendings[:, 1:])], -1).astype(np.int64)
    opening = world.swst_offsets[lines, None, None]
    spans = np.clip(spans, opening, opening + world.samples)
    return spans[:, np.any(spans[..., 1] > spans[..., 0], axis=0)]


def _as_stored(
    world: World, block: np.ndarray, swst_offsets: np.ndarray, spans: np.ndarray, quarter_turns: np.ndarray
) -> np.ndarray:
    """Lay the rows on the union of the windows. What lies outside the sub-swaths is no echo, nor zero."""
    stored = np.full((len(block), world.window.samples, 2), CODES - 1, np.uint16)
    for row, codes, shift, held, turns in zip(stored, block, swst_offsets, spans, quarter_turns, strict=True):
        in_phase, quadrature = codes.reshape(-1, 2).T
        for _ in range(turns):  # Each pass multiplies by −i.
            in_phase, quadrature = quadrature, in_phase
            quadrature = CODES - 1 - quadrature
        for first, stop in held:
            row[first:stop] = np.stack([in_phase, quadrature], 1)[first - shift : stop - shift]
    return stored.view(_PAIR)[..., 0]


def _write_telemetry(world: World, group: h5py.Group, units: str) -> None:
    """It covers the lines and no more. Quaternions turn the antenna's axes, of which z is the boresight."""
    elapsed = _TELEMETRY_STEP_S * np.arange(max(np.ceil(world.duration / _TELEMETRY_STEP_S), 3) + 1)
    states = world.written_states(elapsed)
    along, boresight, _ = world.platform.antenna(elapsed)
    axes = np.stack([np.cross(-along, boresight), -along, boresight], -1)
    group["orbit/position"] = states[:, :3]
    group["orbit/velocity"] = states[:, 3:]
    group["attitude/quaternions"] = Rotation.from_matrix(axes).as_quat(scalar_first=True)
    for name in ("orbit/time", "attitude/time"):
        group[name] = world.start + elapsed
        group[name].attrs["units"] = np.bytes_(units)
