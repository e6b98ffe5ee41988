"""Correcting where an image lies, by `registration`, by `speckle` or from control points (`gcp`): one `adjustment`."""
