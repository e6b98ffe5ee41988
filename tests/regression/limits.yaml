# For `sarproc assess --limits`: an unweighted product of a simulated scene on level ground.
location_rms_m: 0.5
map_rms_m: 1.5
width_error_percent: 1
pslr_db: -13.1
islr_db: -10
phase_error_deg: 5
