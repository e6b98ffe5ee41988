"""The complex image for other programs. Each format's module has `SUFFIXES`, `MARK` and `write`."""
