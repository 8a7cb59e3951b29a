"""Training pictures, and the crops that are cut and augmented from them."""
