# PALSAR FBS with every defect that its reader repairs.
format: palsar-fbs
lines: 9400
orbit: {over: [139.0, 36.0], direction: ascending}
attitude: {pitch_deg: 0.05}
defects:
  bad_header_fraction: 0.02
  dropped_lines: [[4000, 5]]
  repeated_lines: [3000]
  window_steps: [[5200, 1]]
  gain_steps: [[4400, 2]]
targets:
  - {line: 3700, sample: 400, amplitude: 2.5}
  - {line: 3737, sample: 4600, amplitude: 2.5}
  - {line: 3774, sample: 9000, amplitude: 2.5}
  - {line: 4700.3, sample: 423.4, amplitude: 2.5}
  - {line: 4737.3, sample: 4623.4, amplitude: 2.5}
  - {line: 4774.3, sample: 9023.4, amplitude: 2.5}
  - {line: 5600.6, sample: 446.8, amplitude: 2.5}
  - {line: 5637.6, sample: 4646.8, amplitude: 2.5}
  - {line: 5674.6, sample: 9046.8, amplitude: 2.5}
config:
  attitude: {source: given, path: attitude.csv}
