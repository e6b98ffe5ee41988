"""Files that GDAL reads: `opening` is the one way in, which keeps it off the network, and `features` has vectors."""
