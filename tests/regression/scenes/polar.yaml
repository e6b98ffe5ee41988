# 86° N, beyond UTM, from a near-polar orbit.
lines: 7400
orbit: {over: [-40.0, 86.0], direction: ascending, inclination_deg: 93}
targets:
  - {line: 2200, sample: 260}
  - {line: 2237, sample: 3000}
  - {line: 2274, sample: 5850}
  - {line: 3600.3, sample: 283.4}
  - {line: 3637.3, sample: 3023.4}
  - {line: 3674.3, sample: 5873.4}
  - {line: 5000.6, sample: 306.8}
  - {line: 5037.6, sample: 3046.8}
  - {line: 5074.6, sample: 5896.8}
config:
  attitude: {source: given, path: attitude.csv}
