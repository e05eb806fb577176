"""Guaranteed bounds on a model's formulas over boxes of their inputs."""
