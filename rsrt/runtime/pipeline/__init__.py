"""One scene: which models, which tiles, and each object reported once."""
