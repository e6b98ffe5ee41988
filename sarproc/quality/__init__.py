"""Measurements of point targets in a product."""
