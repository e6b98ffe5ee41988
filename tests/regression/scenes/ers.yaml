# ERS with every defect that its reader repairs.
format: ers
lines: 4800
orbit: {over: [12.0, 42.0], direction: descending}
attitude: {pitch_deg: 0.1, yaw_deg: -0.2}
defects:
  bad_header_fraction: 0.02
  dropped_lines: [[1000, 1], [2500, 2]]
  repeated_lines: [3000]
  window_steps: [[2300, 2]]
  gain_steps: [[2000, -3]]
targets:
  - {line: 900, sample: 300, amplitude: 6}
  - {line: 937, sample: 2400, amplitude: 6}
  - {line: 974, sample: 4600, amplitude: 6}
  - {line: 2350.3, sample: 323.4, amplitude: 6}
  - {line: 2387.3, sample: 2423.4, amplitude: 6}
  - {line: 2424.3, sample: 4623.4, amplitude: 6}
  - {line: 3800.6, sample: 346.8, amplitude: 6}
  - {line: 3837.6, sample: 2446.8, amplitude: 6}
  - {line: 3874.6, sample: 4646.8, amplitude: 6}
config:
  attitude: {source: given, path: attitude.csv}
