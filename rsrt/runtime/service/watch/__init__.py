"""Handling each scene that arrives in a folder, once."""
