"""Ordinary problems, written as a user would write them, each with an independent answer."""
