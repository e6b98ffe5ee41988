"""What passes between readers, stages and products. All of it is frozen.

| Result         | Made by               | As an array                          |
|----------------|-----------------------|--------------------------------------|
| `Echoes`       | `open_raw`            | The repaired raw lines               |
| `SignalMemory` | `range_compression`   | The range-compressed lines           |
| `Centroid`     | `doppler`             |                                      |
| `Pointing`     | `attitude`            |                                      |
| `Image`        | `azimuth_compression` | The single-look complex image (SLC)  |
| `Looks`        | `multilook`           | Power, still in radar geometry       |
| `Map`          | `geocoding`           | The map                              |
"""
