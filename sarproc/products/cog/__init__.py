"""Cloud-optimised GeoTIFFs, written tile by tile.

GDAL can make one only as a copy of a finished raster, which takes longer than all the focusing. So GDAL encodes the
georeferencing, and the tiles are laid out here. Every tile is in the file, as a Deflate stream. Speckle hardly
compresses, so those with data are merely stored in it, which fixes every tile's place in advance. The empty ones
around a swath are compressed to almost nothing. Compressing the rest takes one more pass, over the finished file. A
mask is nearly constant, so its tiles are compressed as they come, and held until all are there.

Readers take an overview to cover the same ground as the map. So where a level has an odd size, a pixel of the next
covers a little less than two of its own, and the two grids part by up to one pixel at the far side.
"""
