# One config for both passes of a pair, so that their complex maps share a DEM and a grid.
geocoding:
  dem: ../first/dem.tif
  dem_datum: ellipsoid
  complex: true
  complex_spacing_m: 4
  crs: EPSG:32632
  bounds_deg: [8.988, 47.992, 9.012, 48.008]
