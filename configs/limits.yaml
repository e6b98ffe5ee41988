# For `sarproc assess --limits`: what a simulated scene should reach with the default windows.
location_rms_m: 0.5
width_error_percent: 1
pslr_db: -21
phase_error_deg: 5
