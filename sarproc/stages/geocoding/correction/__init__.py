"""Correcting the orbit, from ground control points (`gcp`) or by `registration`. Both use one `adjustment`."""
