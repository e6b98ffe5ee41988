# A small scene with a DEM, for scripts/lowest.
format: ers
lines: 2400
samples: 1400
noise: 0.5
orbit: {over: [9.0, 48.0]}
ground: {relief_m: 1}
targets:
  - {line: 900, sample: 150}
  - {line: 1200, sample: 350}
  - {line: 1500, sample: 550}
config:
  range_compression: {window: none}
  azimuth_compression: {window: none}
