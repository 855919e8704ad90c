"""Member forecasts → one forecast, its quantiles and its totals."""
