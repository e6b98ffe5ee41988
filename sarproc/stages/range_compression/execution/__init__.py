"""The passes over the raw lines, on threads and vector lanes."""
