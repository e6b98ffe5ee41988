"""One module for each raw format. Each has `recognises` and `open_file`, which gives a `RawFile`."""
