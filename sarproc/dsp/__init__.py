"""Signal processing that several stages share: windows, interpolation, and the spectrogram of signal memory."""
