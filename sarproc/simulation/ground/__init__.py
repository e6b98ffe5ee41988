"""The shape and the brightness of the simulated ground."""
