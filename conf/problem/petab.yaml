# A problem in the PEtab format. data.path names its YAML file, whose tables give the rest.
name: petab
model: ana_cli.models.petab
backend: blackbox
trajectory: true
noise_dim: 1
scalars: []  # by default, those that the parameter table marks
values: {}
bounds: {}
init: {}
options:
  estimate: true  # false only runs the model, at the nominal values
