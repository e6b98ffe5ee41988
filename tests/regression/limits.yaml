# For `sarproc assess --limits`: an unweighted product of a simulated scene on level ground.
# Each is about twice the worst scene's error; for the sidelobes, that is their distance from a sinc's.
location_rms_m: 0.09
map_rms_m: 0.55
width_error_percent: 1
pslr_db: -13.14
islr_db: -10.1
phase_error_deg: 2
