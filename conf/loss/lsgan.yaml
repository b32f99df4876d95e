# @package _global_
# A least-squares discriminator.
loss: lsgan
