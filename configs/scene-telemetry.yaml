# A scene for `sarproc simulate`: a noisy Seasat downlink, to try `sarproc decode` on.
lines: 4800
noise: 4
targets:
  - {line: 2400, sample: 3000}
telemetry:                  # also write telemetry.bin
  bit_offset: 13
  bit_error_rate: 1e-3
  slips: 10
  fill_frames: 20
