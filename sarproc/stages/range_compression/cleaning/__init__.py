"""Echoes without what the receiver added: interference, steps of gain, and a signal that repeats."""
