"""Drawn scenes, for the demo and for self-checks."""
