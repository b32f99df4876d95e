"""What is being learnt: bounded scalars, and laws as mixtures or networks."""
