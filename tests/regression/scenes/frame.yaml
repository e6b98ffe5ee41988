# A whole frame at +2.1 PRF, where Ω changes most between the ends of a block.
lines: 24936
orbit: {over: [140.0, -42.0], direction: descending}
attitude: {pitch_deg: 1.9, yaw_deg: -0.8}
targets:
  - {line: 2100, sample: 260}
  - {line: 2137, sample: 3000}
  - {line: 2174, sample: 5850}
  - {line: 12500.3, sample: 283.4}
  - {line: 12537.3, sample: 3023.4}
  - {line: 12574.3, sample: 5873.4}
  - {line: 22700.6, sample: 306.8}
  - {line: 22737.6, sample: 3046.8}
  - {line: 22774.6, sample: 5896.8}
config:
  attitude: {source: given, path: attitude.csv}
