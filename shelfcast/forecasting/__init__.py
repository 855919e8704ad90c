"""Cross-validation, fitting, and the fitted forecaster."""
