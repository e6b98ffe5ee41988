# A scene for `sarproc simulate`: three reflectors under Seasat. docs/simulator.md has every key.
start_time: 1978-09-02T07:30:00Z
lines: 6400                 # 3.9 s; one aperture takes 3800 of them
orbit:
  over: [-3.7, 40.4]        # longitude and latitude of the scene's centre
  direction: descending
attitude:                   # the truth; the config that is written leaves it to be estimated
  pitch_deg: 0.3
  yaw_deg: -0.2
noise: 1                    # in quantisation steps
targets:
  - {name: near, line: 3000, sample: 400}   # where the beam's centre lights it
  - {name: middle, longitude_deg: -3.7, latitude_deg: 40.4}
  - {name: far, line: 3400, sample: 5600}
