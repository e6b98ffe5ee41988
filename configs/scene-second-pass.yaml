# The same ground 35 days later, from a path 100 m to the side. Its eastern half has risen by a centimetre.
format: ers
start_time: 1997-04-12T09:47:12Z
lines: 2200
samples: 1200
orbit: {over: [9.0, 48.0]}
ground: {height_m: 400, slope_deg: 5}
scatterers: {side_m: 2000, count: 100000}
repeat_pass: {baseline_m: [0, 100, 0], uplift_m: 0.01}
defects: {clock_jumps: [[0, 0.002]], range_bias_m: 15}   # its clock and its ranges are off, as real ones are
