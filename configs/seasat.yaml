# A Seasat swath. The two paths and a height are needed; the rest are the keys most often changed.
# Paths are relative to this file. To make these inputs:
#   sarproc simulate configs/scene-targets.yaml --output scene
input:
  path: ../scene/swath.dat   # swath.hdr lies beside it
orbit:
  path: ../scene/orbit.ebf   # or a CSV, two-line elements, or a folder of them
geocoding:
  spacing_m: 25
  height_m: 0                # level ground, above the ellipsoid; for a real scene, give a dem from `sarproc dem`
  scale: db
