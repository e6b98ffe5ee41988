# The scene of `sarproc demo`: Seasat passes a coast that does not exist, at a place in the open Atlantic.
lines: 9200
orbit:
  over: [-32.0, 44.0]
  direction: descending
  error_m: [4000, -600, 120]  # as two-line elements are; the match with the DEM corrects it
attitude: {roll_deg: 0.1, pitch_deg: 0.25, yaw_deg: -0.3}  # the processor is not told
ground:
  reflectivity: landscape
  slope_deg: 12
  amplitude: 3.5
  samples: [2000, 4850]
noise: 0.5
seed: 4
targets:  # corner reflectors
  - {name: reflector 1, line: 3000, sample: 2500, amplitude: 0.12}
  - {name: reflector 2, line: 5300, sample: 2800, amplitude: 0.12}
  - {name: reflector 3, line: 6700, sample: 3700, amplitude: 0.12}
