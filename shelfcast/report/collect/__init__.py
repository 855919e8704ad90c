"""A forecast and its backtest → the plain data that the report is drawn from."""
