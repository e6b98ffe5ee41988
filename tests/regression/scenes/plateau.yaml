# Ground at 3 km, on the edge of UTM zones 44 and 45. Centroid +2.3 PRF.
lines: 7400
orbit: {over: [84.0, 33.0], direction: descending, eccentricity: 0.002, perigee_deg: 70}
attitude: {roll_deg: 0.3, pitch_deg: 2.15, yaw_deg: -0.8}
ground: {height_m: 3000}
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
