problem:
  command: [./beam]  # build it first: cc -O2 -o beam beam.c
  observe: gauges.py:observe
  noise_dim: 3
  scalars: [stiffness, damage, noise]
  bounds:
    stiffness: [0, null]
    damage: [0, 0.9]
    noise: [0, null]

data:
  path: sag.csv  # synthetic: stiffness 25, damage 0.4, noise 0.0001

budget: 200
