"""Scenes that are delivered as several files."""
