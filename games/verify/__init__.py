"""Checking a candidate: curvature, deviations, and the verdict."""
