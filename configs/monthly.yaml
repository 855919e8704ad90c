# yaml-language-server: $schema=config.schema.json
# Slow movers with a few years of history and nothing else. docs/config.md lists every key.
data:
  sales: sales.parquet
  keys: [store, item]
  frequency: monthly      # dated by the first or the last day; the forecast is dated the same way
  returns: zero           # a month with negative net sales counts as no demand

horizon: 6
metric: rmsse             # the median of a slow mover is zero, so ask for the mean
models:
  - lightgbm              # learns across series, which short histories need
  - ets
  - {name: smoothing, alpha: 0.1}
  - {name: moving_average, window: 12}
ensemble: lavr
lead_time: 3              # order-up-to levels for a quarter
