"""What the terrain does to a map: layover, shadow and brightness."""
