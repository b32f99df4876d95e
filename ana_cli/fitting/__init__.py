"""The game between simulator and discriminator. It knows tensors: no files, no model's name."""
