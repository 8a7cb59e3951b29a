"""PyTorch networks and the parts they share."""
