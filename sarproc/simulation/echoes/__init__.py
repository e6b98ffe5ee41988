"""The echoes of targets and of clutter, and what the receiver makes of them."""
