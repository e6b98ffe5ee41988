# 50° S, looking left, through midnight, with a drifting attitude.
start_time: 1978-09-30T23:59:57.9004Z
lines: 7400
sensor: {look_side: left}
orbit: {over: [-71.0, -50.0], direction: descending}
attitude: {roll_deg: -0.4, pitch_deg: -0.3, yaw_deg: 0.4, rates_deg_per_s: [0.01, 0.02, -0.02]}
ground: {height_m: 1200}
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
