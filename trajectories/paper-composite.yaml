# The paper's Table 9: a ramp on one axis, a 100 Hz sine on the other. The amplitude is assumed.
shape: composite
ramp: x
amp: 0.8
duration: 0.3
