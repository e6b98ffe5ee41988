# A Seasat swath as the archive has them. The config that is written gives no hints.
lines: 9000
orbit: {over: [-4.0, 57.0], direction: descending}
attitude: {roll_deg: 0.2, pitch_deg: 0.3, yaw_deg: -0.2}
ground: {reflectivity: uniform, amplitude: 2}
defects:
  bad_header_fraction: 0.02
  stair_lines: 12
  dropped_lines: [[4100, 37]]
  window_steps: [[4800, 1]]
  tones: [[0, 2], [319570, 3], [-4.1e6, 1.5]]
  bias: 0.4
targets:
  - {line: 3300, sample: 500, amplitude: 1.5}
  - {line: 3337, sample: 3000, amplitude: 1.5}
  - {line: 3374, sample: 5700, amplitude: 1.5}
  - {line: 4500.3, sample: 523.4, amplitude: 1.5}
  - {line: 4537.3, sample: 3023.4, amplitude: 1.5}
  - {line: 4574.3, sample: 5723.4, amplitude: 1.5}
  - {line: 5700.6, sample: 546.8, amplitude: 1.5}
  - {line: 5737.6, sample: 3046.8, amplitude: 1.5}
  - {line: 5774.6, sample: 5746.8, amplitude: 1.5}
