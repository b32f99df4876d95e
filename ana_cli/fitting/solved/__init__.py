"""The solved method: the discriminator is at its optimum whenever the unknowns move."""
