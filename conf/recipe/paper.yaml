# @package _global_
# The paper's networks, rates, batches and lengths: those that an experiment lists under `literal`,
# or else those of its Poisson problem.
alternating:
  stabilise: false
  absolute_output: ${oc.select:literal.absolute_output,false}
  max_iterations: ${oc.select:literal.max_iterations,38000}
  batch_size: ${oc.select:literal.batch_size,32}
  discriminator_steps: 5
  generator_steps: 1
  learning_rate: ${oc.select:literal.learning_rate,1e-4}
  discriminator_learning_rate: ${oc.select:literal.learning_rate,1e-4}
