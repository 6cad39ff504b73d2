# The PI S-330.2SL of Yang and Li (arXiv 2412.14511), and the default plant of `--hw sim`.
name: s330
description: Dynamics from the paper's Eq. 40. Hysteresis, noise and offset are assumed.
unit: mrad
range: [0, 100]   # piezo V
neutral: 50

# From the paper: Eq. 40 in s, highest power first, times the 2 of Eq. 6.
gain: 2
transfer_functions:
  - {from: x, to: x, num: [1.509e13, 2.03e12], den: [1, 1.135e8, 7.095e11, 1.13e15, 7.04e8]}
  - {from: y, to: y, num: [1.737e14, 5.441e13], den: [1, 1.14e9, 8.011e12, 1.247e16, 4.259e11]}
  - {from: x, to: y, num: [3.728e4, -7.692e6, 4.68e11], den: [1, 5.633e4, 1.234e9, 3.369e12, 4.755e15]}
  - {from: y, to: x, num: [1.537e5, 1.543e8, 1.749e12], den: [1, 5.103e4, 8.02e8, 2.18e12, 2.77e15]}

# ASSUMED: the paper prints no values for Eq. 1. These are rounded from a fit to Yan Naing Aye's public
# measurements of a PI P-885.91 stack, scaled to 100 V.
hysteresis: {kind: bouc-wen, alpha: -0.34, beta: 0.005, gamma: 0.0003, delta: -0.0008, n: 1.67}

# ASSUMED: in mrad. The simulator adds both; no controller is told the offset.
sensor:
  noise: 0.001
  offset: [0.03, -0.02]
