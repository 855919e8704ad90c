"""Tuning, comparing, the model registry and what-if forecasts."""
