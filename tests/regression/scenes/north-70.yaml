# 70° N, looking right. The attitude is estimated, from the targets alone.
lines: 9000
orbit: {over: [25.0, 70.0], direction: descending}
attitude: {pitch_deg: 0.4, yaw_deg: -0.3}
targets:
  - {line: 3100, sample: 260}
  - {line: 3137, sample: 3000}
  - {line: 3174, sample: 5850}
  - {line: 4400.3, sample: 283.4}
  - {line: 4437.3, sample: 3023.4}
  - {line: 4474.3, sample: 5873.4}
  - {line: 5700.6, sample: 306.8}
  - {line: 5737.6, sample: 3046.8}
  - {line: 5774.6, sample: 5896.8}
