"""The parts of Wang et al., "Airport detection in remote sensing images: a method based on saliency
map"."""
