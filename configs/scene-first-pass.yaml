# The first pass of an interferometric pair: ERS over hills that are covered with scatterers.
format: ers
lines: 2200
samples: 1200
orbit: {over: [9.0, 48.0]}
ground: {height_m: 400, slope_deg: 5}
scatterers: {side_m: 2000, count: 100000}
