"""Passes over one place, made ready for InSAR. Start with `running`."""
