"""The figures of Xu and Darve, "Adversarial Numerical Analysis for Inverse Problems"."""
