"""Forecasting models behind one contract."""
