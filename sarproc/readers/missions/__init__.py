"""One module for each raw format. Each has `recognises` and `open_file`, which gives a `RawFile`.

To add a sensor, first try its data as a bare array. If that focuses, only a reader is missing, and no stage changes.

1. Write a module here, after `palsar`. Convert time tags and ranges to the conventions of docs/geometry.md.
2. Pass noisy header fields, the PRF and the tags through `repair`. Gaps, windows, gain and filler are then handled.
3. Check each assumption against the file, and raise `DataError` with the cause if it fails.
4. Name the format in `formats.FORMATS` and `config.models.Format`, and give `scenes.py` its `scenes` function.
5. Add a mission and a writer to `simulation`, a scene to tests/regression/scenes, and a row to docs/inputs.md.
"""
