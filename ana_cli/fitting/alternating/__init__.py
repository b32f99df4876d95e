"""The paper's method: a network discriminator and the unknowns take turns."""
