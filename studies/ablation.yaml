# Each improvement of `mpc` over the paper's controller, switched off in turn, on the simulated s330.
name: ablation
controllers:
  - mpc
  - {controller: mpc, discretisation: tustin, label: Tustin for the exact hold}
  - {controller: mpc, preview: false, label: no preview}
  - {controller: mpc, tail: 0, label: no tail}
  - {controller: mpc, observer: kalman, ki: 1, label: Kalman filter and integral}
  - {controller: mpc, observer: disturbance, label: disturbance observer}
  - {controller: mpc, gain_range: 0, label: no gain estimate}
  - {controller: mpc, inverse: euler, label: Euler inverse}
  - {controller: mpc, inverse: none, label: no inverse}
  - {controller: mpc, bounds: fixed, label: fixed bounds}
  - {controller: mpc, solver: sweep, label: one sweep}
  - {controller: mpc, learn: true, label: with learning}
trajectories:
  - {shape: sine, each: {freq: [10, 50, 200, 400]}}
  - {shape: triangle, freq: 50}

experiments:
  - title: Nominal mirror
  - title: Gain 10 % low
    tolerances: {gain: [0.9]}
