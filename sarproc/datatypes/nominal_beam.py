"""Where the antenna is thought to point, before any echo has been looked at."""

import math
from dataclasses import dataclass
from pathlib import Path

from sarproc.base.errors import ConfigError
from sarproc.datatypes.area import Area
from sarproc.datatypes.location import Uncertainty
from sarproc.datatypes.terrain import Terrain
from sarproc.geometry.beam import Beam

ATTITUDE_PRIOR = math.radians(1.0)  # Chosen: by so much, as one standard error, each true angle may differ from it.


@dataclass(frozen=True, eq=False)
class NominalBeam:
    """The orbit, with the attitude that the config gives, over the terrain."""

    beam: Beam
    height: float  # m: the mean of the ground that this beam lights
    terrain: Terrain
    attitude_is_given: bool = False  # rather than to be estimated; it then settles the Doppler ambiguity too
    velocity_offset: float = 0.0  # m/s, to be added to the orbit's √Ω
    orbit_source: Path | str = "orbit"  # for messages
    uncertainty: Uncertainty = Uncertainty()  # noqa: RUF009
    area: Area | None = None  # if only a part of the scene is wanted


def require_orbit(nominal_beam: NominalBeam | None) -> NominalBeam:
    """Every stage after range compression needs an orbit."""
    if nominal_beam is None:
        raise ConfigError("these echoes have no orbit: set orbit.path, or give `orbit` to Echoes.from_array")
    return nominal_beam
