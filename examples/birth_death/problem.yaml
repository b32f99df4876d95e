problem:
  simulator: model.py:simulate
  backend: blackbox
  scalars: [birth, death]  # for each cell and day
  values:
    founders: 10
  bounds:
    birth: [0, 5]  # a run at a far higher rate would not end
    death: [0, 5]

data:
  path: counts.csv  # synthetic: birth 1.2, death 0.6

budget: 20000
