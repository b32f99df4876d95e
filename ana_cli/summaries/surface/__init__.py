"""For a simulator with its own randomness: simulated moments on a local response surface."""
