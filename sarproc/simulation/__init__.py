"""Scenes to raw files. It shares no orbit, range-history or beam code with the stages, so it can judge them."""
