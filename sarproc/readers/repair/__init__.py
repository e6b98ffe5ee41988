"""Repairs that all formats share: header fields, the clock, the PRF, and the lines themselves."""
