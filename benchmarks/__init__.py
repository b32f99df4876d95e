"""Accuracy, speed and trust, measured against their targets: python -m benchmarks --list"""
