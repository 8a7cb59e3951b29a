"""Reading rasters, products and vector layers, and placing them on the Earth."""
