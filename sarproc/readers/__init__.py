"""Input files. A module for each raw format gives a `Take`; `opening` turns any take into `Echoes`."""
