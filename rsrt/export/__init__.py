"""From a trained network, or an Ultralytics export, to a checked bundle."""
