"""How outcomes are made from parameters and noise: in batches, by workers, or run by run."""
