"""Keys that are set, and that another key leaves without effect."""

from sarproc.config.models import Config, WindowConfig


def idle_keys(config: Config) -> tuple[str, ...]:
    """A warning for each. A key at its default does not count, since a saved config holds every key."""
    causes = {}
    for name in ("range_compression", "azimuth_compression"):
        section: WindowConfig = getattr(config, name)
        for key, window in (("hamming_alpha", "hamming"), ("kaiser_beta", "kaiser")):
            if section.window != window and getattr(section, key) != WindowConfig.model_fields[key].default:
                causes[f"{name}.{key}"] = f"{name}.window is {section.window}"
    if config.geocoding.dem_datum is not None and config.geocoding.dem is None:
        causes["geocoding.dem_datum"] = "there is no geocoding.dem; geocoding.height_m counts from the ellipsoid"
    if config.geocoding.complex_spacing_m is not None and not config.geocoding.complex:
        causes["geocoding.complex_spacing_m"] = "geocoding.complex is false"
    is_settled = config.doppler.ambiguity is not None or config.doppler.centroid_hz is not None
    if config.doppler.ambiguity_source != "both" and (is_settled or config.attitude.source == "given"):
        causes["doppler.ambiguity_source"] = "the config settles the ambiguity"
    return tuple(f"{key} has no effect, because {cause}" for key, cause in causes.items())
