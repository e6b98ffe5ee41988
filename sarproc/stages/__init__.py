"""The processing stages. Each takes its own config section and typed data, opens no file and calls no other."""

STAGES = ("range_compression", "doppler", "attitude", "azimuth_compression", "multilook", "geocoding")
