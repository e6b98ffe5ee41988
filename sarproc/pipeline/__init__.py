"""Composes readers, stages and products into a run. Start with `chain`. No mathematics lives here."""
