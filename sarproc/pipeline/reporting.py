"""The parts of `report.json`, as plain values; docs/products.md describes them."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from sarproc import times
from sarproc.config.models import Config, GeocodingConfig
from sarproc.geometry import history, locating
from sarproc.geometry.beam import Beam
from sarproc.image import Image, Points
from sarproc.maps import MapGrid, Terrain
from sarproc.pipeline.pointing import Findings
from sarproc.products.product import CORRECTION_KEYS
from sarproc.readers.opening import RawFile
from sarproc.stages import spectrogram
from sarproc.stages.cleaning import Survey

if TYPE_CHECKING:
    from sarproc.stages.control_points import Adjustment

Part = dict[str, Any]
_ANGLES = ("roll", "pitch", "yaw")


def _plain(values: Any, digits: int) -> Any:
    """Rounded numbers, with None for NaN."""
    rounded = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def _decibels(power: np.ndarray) -> Any:
    return _plain(10 * np.log10(np.maximum(power / (power.max() + 1e-30), 1e-6)), 2)


def raw(file: RawFile, survey: Survey, time_is_given: bool) -> Part:
    echoes = file.echoes
    return {
        "sensor": dataclasses.asdict(echoes.sensor),
        "raw": {
            "format": file.format,
            "polarization": file.take.polarization,
            "lines": echoes.lines,
            "samples": echoes.samples,
            "start_time": times.iso(echoes.epoch, echoes.start_time),
            "time_is_reliable": time_is_given or "wrong_clock_rate_lines" not in file.take.repairs,
            "near_range_m": echoes.near_range,
            "bias": file.grid.bias.tolist(),
            "conjugated": echoes.conjugate,
        },
        "tones": [
            {"frequency_hz": round(tone.frequency_hz), "level_db": round(tone.level_db, 1)} for tone in survey.tones
        ],
    }


def range_spectrum(survey: Survey) -> Part:
    groups = np.arange(0, len(survey.spectrum), max(1, len(survey.spectrum) // 300))
    power = np.maximum.reduceat(survey.spectrum, groups)
    return {"range": {"frequency_hz": _plain(survey.frequencies[groups], 0), "power_db": _decibels(power)}}


def pointing(found: Findings, nominal: Beam, config: Config) -> Part:
    echoes, where, verdict, grid = found.echoes, found.pointing, found.verdict, found.grid
    sensor = echoes.sensor

    def centroid(time: Any, ranges: np.ndarray) -> np.ndarray:
        return where.beam.centroid(time, ranges, sensor.wavelength, where.height) + where.offset_hz

    ranges = echoes.range(np.linspace(0, echoes.compressed_samples - 1, 33))
    offsets, power = spectrogram.azimuth_spectrum(found.spectrogram, centroid)
    return {
        "doppler": {
            "slant_range_m": _plain(ranges, 2),
            "centroid_hz": _plain(centroid(echoes.mid_time, ranges), 2),
            "mid_centroid_hz": round(found.centroid_hz, 2),
            "ambiguity": round(found.centroid_hz / sensor.prf_hz),
            "confidence": verdict and round(verdict.confidence, 6),
            "witnesses": [
                {"name": w.name, "centroid_hz": round(w.hz, 1), "sigma_hz": round(w.sigma_hz, 1)}
                for w in (verdict.witnesses if verdict else [])
            ],
            "misfit_hz": found.estimate.misfit_hz,
            "cells": {
                "time_s": _plain(grid.times - echoes.start_time, 3),
                "slant_range_m": _plain(grid.ranges, 1),
                "centroid_hz": _plain(grid.hz, 2),
                "sigma_hz": _plain(grid.sigma_hz, 2),
            },
        },
        "attitude": _attitude(found, nominal, config.attitude.source),
        "spectra": {"azimuth": {"offset_hz": _plain(offsets, 1), "power_db": _decibels(power)}},
    }


def _attitude(found: Findings, nominal: Beam, source: str) -> Part:
    echoes, estimate, used = found.echoes, found.estimate, found.pointing.beam.attitude

    def angles(values: np.ndarray, sigmas: np.ndarray) -> Part:
        part = {f"{name}_deg": value for name, value in zip(_ANGLES, _plain(np.degrees(values), 5), strict=True)}
        return part | {
            f"{name}_sigma_deg": value for name, value in zip(_ANGLES, _plain(np.degrees(sigmas), 5), strict=True)
        }

    sigmas = np.r_[
        estimate.roll_sigma or np.nan, np.sqrt(estimate.covariance.diagonal()) * (1 if estimate.separable else np.nan)
    ]
    measured = angles(np.where(np.isnan(sigmas), np.nan, estimate.attitude.at(echoes.mid_time)), sigmas) | {
        "pitch_yaw_separable": estimate.separable,
        "pitch_yaw_covariance_deg2": (estimate.covariance * np.degrees(1) ** 2).tolist(),
        "drifts": estimate.drifts,
    }
    moments = echoes.time(np.linspace(0, echoes.lines - 1, int(np.clip(echoes.lines / 1000, 2, 200))))
    record = {
        f"{name}_deg": _plain(values, 5) for name, values in zip(_ANGLES, np.degrees(used.at(moments)).T, strict=True)
    }
    part = (
        measured
        if source == "estimated"
        else angles(nominal.attitude.at(echoes.mid_time), np.full(3, np.nan)) | {"estimate": measured}
    )
    return {"source": source} | part | {"focused_with": {"time_s": _plain(moments - echoes.start_time, 3)} | record}


def image(grid: Image) -> Part:
    sensor, beam, time = grid.sensor, grid.beam, grid.middle[0]
    ranges = grid.range(np.linspace(0, grid.samples - 1, 9))
    points = locating.ground_point(beam.orbit, time, ranges, grid.height, beam.side)
    betas = sensor.beam_line_deg * np.array([-1.0, 0.0, 1.0])
    lit = beam.crossing(points, time, np.radians(betas)[:, None])
    step = 10 * round(grid.bandwidth / 30) or 10
    hz = step * (round(float(grid.tables.at(grid.tables.centroid, *grid.middle)) / step) + np.arange(-2.0, 3.0))

    def lines(values: np.ndarray, etas: np.ndarray, distances: np.ndarray) -> list[Part]:
        return [
            {"value": round(v, 4), "eta_s": _plain(e, 5), "slant_range_m": _plain(d, 1)}
            for v, e, d in zip(values.tolist(), etas, distances, strict=True)
        ]

    return {
        "sqrt_omega_m_per_s": round(float(np.sqrt(grid.tables.at(grid.tables.omega, *grid.middle))), 3),
        "image": {
            "lines": grid.lines,
            "samples": grid.samples,
            "start_time": times.iso(grid.epoch, grid.start_time),
            "near_range_m": grid.near_range,
            "height_m": grid.height,
            "bandwidth_hz": grid.bandwidth,
            "velocity_offset_m_per_s": grid.velocity_offset,
        },
        "beam_lines": {
            "beam": lines(betas, lit - time, history.range_history(beam.orbit, points, lit)),
            "isodoppler": lines(
                hz,
                *history.isodoppler(beam.orbit, time, ranges, hz[:, None], sensor.wavelength, grid.height, beam.side),
            ),
        },
    }


def map_grid(grid: MapGrid, terrain: Terrain, config: GeocodingConfig, looks: int) -> Part:
    return {
        "crs": grid.crs.srs,
        "crs_name": grid.crs.name,
        "spacing_m": grid.spacing_m,
        "height": grid.shape[0],
        "width": grid.shape[1],
        "transform": list(grid.transform),
        "looks": looks,
        "scale": config.scale,
        "radiometry": config.radiometry,
        "mean_ground_height_m": terrain.mean,
    }


def control_points(fit: "Adjustment", points: Points) -> Part:
    keys = ("line", "sample", "along_track_residual_m", "ground_range_residual_m")
    rows = _plain(np.hstack([fit.pixels, fit.residuals_m]), 3)
    return (
        dict(zip(CORRECTION_KEYS, fit.correction_m.tolist(), strict=True))
        | {
            key.replace("_m", "_sigma_m"): sigma
            for key, sigma in zip(CORRECTION_KEYS, _plain(fit.sigma_m, 2), strict=True)
        }
        | {
            "points": [
                {"name": name} | dict(zip(keys, row, strict=True)) for name, row in zip(points.names, rows, strict=True)
            ]
        }
    )
