# The config of a stack needs little more than its DEM.
geocoding:
  dem: ../first/dem.tif
  dem_datum: ellipsoid
  bounds_deg: [8.988, 47.992, 9.012, 48.008]
