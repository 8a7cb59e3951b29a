"""From a scene to the 8-bit pictures that a model sees: resampling and contrast normalisation."""
