"""The complex image in the formats that other programs read. Each module has `SUFFIXES` and `write`."""
