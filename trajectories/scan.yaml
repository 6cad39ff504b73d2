# A 20-line raster over a wide, low field, a little above the centre.
shape: raster
freq: 50
lines: 20
amp: [0.8, 0.4]
offset: [0, 0.1]
duration: 1.2
