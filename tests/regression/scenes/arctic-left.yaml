# 70° N, looking left, across the antimeridian. The centroid passes half a PRF within the swath.
lines: 7400
sensor: {look_side: left}
orbit: {over: [180.0, 69.0], direction: ascending}
attitude: {pitch_deg: 0.28, yaw_deg: 1.2}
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
