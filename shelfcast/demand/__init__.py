"""Sales → demand: what the models should learn from."""
