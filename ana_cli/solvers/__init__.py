"""Generic numerics, which know nothing of simulators."""
