# ASSUMED throughout. The paper reduces a model of sixth order with creep to Eq. 40, but does not print it.
# This one is Eq. 40 times nearly cancelling factors of our own, to show that sequence with `pfsm reduce`.
name: s330-full
description: Assumed sixth-order model with creep, built around the paper's Eq. 40.
unit: mrad
range: [0, 100]
neutral: 50

gain: 2
transfer_functions:   # a list of lists is a product of polynomials
  - from: x
    to: x
    num: [[1.509e13, 2.03e12], [1, 402], [1, 2490]]
    den: [[1, 1.135e8, 7.095e11, 1.13e15, 7.04e8], [1, 400], [1, 2500]]
  - from: y
    to: y
    num: [[1.737e14, 5.441e13], [1, 352], [1, 2990]]
    den: [[1, 1.14e9, 8.011e12, 1.247e16, 4.259e11], [1, 350], [1, 3000]]
  - from: x
    to: y
    num: [[3.728e4, -7.692e6, 4.68e11], [1, 905]]
    den: [[1, 5.633e4, 1.234e9, 3.369e12, 4.755e15], [1, 900], [1.0e-6, 1]]
  - from: y
    to: x
    num: [[1.537e5, 1.543e8, 1.749e12], [1, 805]]
    den: [[1, 5.103e4, 8.02e8, 2.18e12, 2.77e15], [1, 800], [1.0e-6, 1]]

creep: {zeros: [0.102, 1.02, 10.2], poles: [0.1, 1, 10]}   # Eq. 2, rad/s, on each axis
hysteresis: {kind: bouc-wen, alpha: -0.34, beta: 0.005, gamma: 0.0003, delta: -0.0008, n: 1.67}
sensor:
  noise: 0.001
  offset: [0.03, -0.02]
