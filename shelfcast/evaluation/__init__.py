"""Backtests, metrics, significance tests and diagnostics."""
