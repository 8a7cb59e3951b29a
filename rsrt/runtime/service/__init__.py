"""Many scenes: batches, a watched folder, and a cluster."""
