"""The steps between the networks of each kind of detector."""
