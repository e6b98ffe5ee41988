"""Orbits: `files` and `elements` read them, `state_vectors` checks them, and `finding` chooses a scene's."""
