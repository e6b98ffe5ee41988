"""From the image's power to relative backscatter: β⁰, σ⁰ or γ⁰ on the ellipsoid."""

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.sensor import Sensor
from sarproc.geometry import earth
from sarproc.stages.geocoding.patches import Geo2RdrInterpolator

BACKSCATTER = ("beta0", "sigma0", "gamma0", "rtc")
_REFERENCE_RANGE_M = 850e3  # Chosen: at which relative backscatter has the SLC's own gain.
_FAINTEST = 0.2  # Chosen: of the illumination. That is 28 dB down, where there is no signal left to scale up.
_MARGIN = 1.5  # Chosen: for ground between a patch's nodes, and for heights beyond theirs.


def require_pattern(config: GeocodingConfig, sensor: Sensor) -> None:
    if config.radiometry in BACKSCATTER and sensor.elevation_beamwidth_deg is None:
        raise ConfigError(f"geocoding.radiometry: {config.radiometry} needs sensor.elevation_beamwidth_deg")


def illumination(patches: Geo2RdrInterpolator, radiometry: str) -> np.ndarray:
    """At the patches' nodes: the fourth root of the power that terrain of unit backscatter gives.

    That root is the one-way amplitude, which stays smooth through the pattern's nulls and so can be interpolated.
    """
    geometry = patches.geometry
    points = patches.points
    lit_at, position = patches.lit_from
    incidence = earth.incidence(position, points)
    area = {"beta0": 1.0, "sigma0": 1 / np.sin(incidence), "gamma0": 1 / np.tan(incidence)}[radiometry]
    spreading_loss = (_REFERENCE_RANGE_M / earth.norm(points - position)) ** 3
    elevation = geometry.beam.angles(lit_at, points)[0]
    return geometry.sensor.elevation_pattern(elevation) * (area * spreading_loss) ** (1 / 4)


def is_outside_beam(illumination: np.ndarray) -> np.ndarray:
    return illumination < _FAINTEST


def is_near_beams_edge(least_illumination: np.ndarray) -> np.ndarray:
    """Whether any of a patch may lie outside the beam, from the least at its nodes."""
    return least_illumination < _MARGIN * _FAINTEST


def to_the_fourth(root: np.ndarray) -> np.ndarray:
    """In place."""
    return np.square(np.square(root, out=root), out=root)
