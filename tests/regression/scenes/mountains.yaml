# Targets on a DEM with 3 km of relief.
lines: 7400
orbit: {over: [7.5, 46.0], direction: ascending}
attitude: {pitch_deg: -0.5}
ground: {height_m: 100, relief_m: 3000}
targets:
  - {line: 2200, sample: 260, amplitude: 2}
  - {line: 2237, sample: 1500, amplitude: 2}
  - {line: 2274, sample: 3000, amplitude: 2}
  - {line: 2311, sample: 4400, amplitude: 2}
  - {line: 2348, sample: 5850, amplitude: 2}
  - {line: 3600.3, sample: 283.4, amplitude: 2}
  - {line: 3637.3, sample: 1523.4, amplitude: 2}
  - {line: 3674.3, sample: 3023.4, amplitude: 2}
  - {line: 3711.3, sample: 4423.4, amplitude: 2}
  - {line: 3748.3, sample: 5873.4, amplitude: 2}
  - {line: 5000.6, sample: 306.8, amplitude: 2}
  - {line: 5037.6, sample: 1546.8, amplitude: 2}
  - {line: 5074.6, sample: 3046.8, amplitude: 2}
  - {line: 5111.6, sample: 4446.8, amplitude: 2}
  - {line: 5148.6, sample: 5896.8, amplitude: 2}
config:
  attitude: {source: given, path: attitude.csv}
