"""Forecasts for series with little or no history, from the established series that are like them."""
