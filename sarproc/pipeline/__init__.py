"""Composes readers, stages and products into a run. No mathematics lives here."""
