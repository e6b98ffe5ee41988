format_version: 1
input:
  path: /tmp/f9d21ad/second
  format: ers
  lines: null
  samples:
  - 100
  - 900
  start_time: null
  time_offset_s: 0.0
  range_offset_m: 0.0
  polarization: VV
  band: null
  conjugate: false
  dataset: null
  layout: null
  near_range_m: null
  attenuation_path: null
sensor:
  name: ERS-2
  carrier_hz: 5300001378.954329
  sampling_rate_hz: 18962468.0
  prf_hz: 1679.8784549964564
  chirp_rate_hz_per_s: 417788000000.0
  pulse_length_s: 3.712e-05
  antenna_length_m: 10.0
  look_angle_deg: 20.3
  look_side: right
  elevation_beamwidth_deg: 5.4
  beam_line_deg: 0.14357243924816435
  yaw_steering: true
orbit:
  path: null
  effective_velocity_m_per_s: null
range_compression:
  window: hamming
  hamming_alpha: 0.75
  kaiser_beta: 2.5
  bandwidth_hz: 15508290.559999999
  remove_tones: true
  remove_interference: true
  level_gain: true
doppler:
  ambiguity: 0
  centroid_hz: null
  offset_hz: -0.4
  ambiguity_source: both
attitude:
  roll_deg: 0.0
  pitch_deg: 0.0
  yaw_deg: 0.0
  source: estimated
  path: null
azimuth_compression:
  window: hamming
  hamming_alpha: 0.75
  kaiser_beta: 2.5
  bandwidth_hz: 1337.3
  height_m: 400.0
  compensate_pattern: true
  autofocus: false
  velocity_offset_m_per_s: 0.0
  partial_aperture: false
multilook:
  looks: 5
geocoding:
  height_m: 400.0
  dem: null
  dem_datum: null
  fill_voids: false
  raise_sea_floor: false
  reference: /tmp/f9d21ad/stack/passes/19970108/slc.h5
  spacing_m: 25.0
  radiometry: none
  bounds_deg:
  - 8.9783
  - 47.9718
  - 9.0221
  - 48.0278
  area: null
  crs: EPSG:32632
  scale: amplitude
  control_points: null
  correction: auto
  complex: true
  complex_spacing_m: 20.0
processing:
  threads: 2
  memory_gb: 2.5
  block_lines: 433
  fft: builtin
output:
  directory: /tmp/f9d21ad/stack/passes/19970212
  keep_slc: true
  compress: true
