# The experiments of Yang and Li's Tables 1 to 9, on the simulated s330. `published` quotes their hardware figures.
# The paper gives no step height; 0.8 mrad is assumed, like the ramp of the composite.
name: paper
plants: [s330]
controllers: [{controller: pid, label: pid, notch: false, feedforward: 0}, dim, fxvsnlms, spsasmc, paper, mpc]

experiments:
  - title: Table 1, state construction
    controllers:
      - {controller: paper, ki: 0, label: ccf}
      - {controller: paper, ki: 0, state: nmss, label: nmss}
    trajectories: [paper-sine]
    published:
      rmse: {ccf: 0.1396, nmss: 0.3079}
      mae_urad: {ccf: 196.88, nmss: 544.59}

  - title: Table 2, creep and reduction   # on our assumed sixth-order model, as the paper prints none
    models:
      - {model: s330-full, label: with creep}
      - {model: s330-full, reduce: {tolerance: 0, band: [200, 1000]}, label: without creep}
      - {model: s330, label: reduced}
    controllers: [{controller: paper, ki: 0}]
    trajectories: [paper-sine]
    plants: [s330-full]
    published:
      rmse: {with creep: 0.1393, without creep: 0.1386, reduced: 0.1179}
      mae_urad: {with creep: 203.84, without creep: 202.48, reduced: 174.54}

  - title: Table 3, integral gain
    controllers:
      - {controller: paper, ki: [0, 0.05, 0.1, 1]}
      - {controller: paper, ki: 10, rho: 1e-6}
    trajectories: [{shape: step}]
    published:
      rmse:
        paper ki=0: 0.2557
        paper ki=0.05: 0.1548
        paper ki=0.1: 0.093
        paper ki=1: 0.0387
        paper ki=10 rho=1e-06: 0.0419

  - title: Table 4, step
    trajectories: [{shape: step}]
    published:
      rmse: {pid: 0.1405, dim: 0.2336, fxvsnlms: 0.2206, spsasmc: 0.486, paper: 0.0391}
      mae_urad: {pid: 850.59, dim: 406.29, fxvsnlms: 611.97, spsasmc: 691.45, paper: 459.91}

  - title: Tables 5 and 6, sine
    trajectories: [{shape: sine, each: {freq: [10, 50, 200, 400]}}]
    published:
      rmse:
        pid: [0.2956, 0.4759, 0.5717, 0.6451]
        dim: [0.1991, 0.2982, 0.5086, 0.5499]
        fxvsnlms: [0.0792, 0.1069, 0.2652, 0.5446]
        spsasmc: [0.4319, 0.4655, 0.5093, 0.5559]
        paper: [0.0109, 0.0313, 0.1174, 0.1977]
      mae_urad:
        pid: [347.05, 549.32, 642.98, 819.17]
        dim: [314.47, 523.96, 748.51, 1068.4]
        fxvsnlms: [127.37, 140.71, 588.07, 960.61]
        spsasmc: [521.02, 557.19, 589.05, 746.74]
        paper: [17.84, 52.91, 199.31, 319.47]

  - title: Tables 7 and 8, triangle
    trajectories: [{shape: triangle, each: {freq: [10, 50, 200, 400]}}]
    published:
      rmse:
        pid: [0.307, 0.4796, 0.5793, 0.7268]
        dim: [0.2423, 0.3091, 0.3969, 0.4522]
        fxvsnlms: [0.0959, 0.1662, 0.3051, 0.5838]
        spsasmc: [0.4952, 0.5365, 0.5862, 0.7009]
        paper: [0.0144, 0.0385, 0.1207, 0.2275]
      mae_urad:
        pid: [254.42, 490.03, 594.38, 873.68]
        dim: [318.49, 304.89, 567.24, 610.71]
        fxvsnlms: [113.54, 244.14, 423.95, 760.96]
        spsasmc: [561.77, 625.53, 652.63, 767.8]
        paper: [24.28, 59.76, 154.31, 255.11]

  - title: Table 9, composite
    trajectories: [{shape: composite, each: {ramp: [x, y]}}]
    published:
      rmse:
        pid: [0.4227, 0.4224]
        dim: [0.2277, 0.2046]
        fxvsnlms: [0.1673, 0.1458]
        spsasmc: [0.4885, 0.4893]
        paper: [0.0298, 0.0293]
      mae_urad:
        pid: [402.03, 402.77]
        dim: [177.03, 152.6]
        fxvsnlms: [223.08, 184.89]
        spsasmc: [436.28, 436.82]
        paper: [34.15, 50.95]
