# Map a finished slc.h5 again, without focusing. To make the input:
#   sarproc run configs/seasat.yaml --output product
input:
  path: ../product/slc.h5
multilook:
  looks: 8
geocoding:
  crs: EPSG:3035
  spacing_m: 50
