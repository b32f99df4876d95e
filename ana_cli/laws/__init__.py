"""What is being learnt: bounded scalars, and laws as mixtures, copulas or networks."""
