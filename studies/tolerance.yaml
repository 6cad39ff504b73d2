# 1,000 cases: does one plan hold when the mirror is not quite its model? Copy this to start a study of your own.
name: tolerance
models: [s330]               # model files, beside this file, or shipped names
controllers:
  - mpc
  - {controller: mpc, learn: true}   # a list as a setting's value gives one design for each
trajectories:
  - shape: sine              # the flags of `pfsm gentraj`; or just the name of a trajectory file
    duration: 10
    each: {freq: [10, 50]}   # one trajectory for each value
    max_rmse: 0.15           # `pfsm report` fails the cases above this
  - {shape: triangle, duration: 10, each: {freq: [10, 50]}, max_rmse: 0.15}
plants: [s330]               # what is simulated
tolerances:
  gain: [0.85, 0.925, 1, 1.075, 1.15]       # times the plant's
  latency: [-1e-4, -5e-5, 0, 5e-5, 1e-4]    # s, added to the rig's
seeds: 5                     # a count, or a list
