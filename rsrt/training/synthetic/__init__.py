"""Drawn objects and ground, for what the labelled images lack."""
