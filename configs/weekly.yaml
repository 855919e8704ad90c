# yaml-language-server: $schema=config.schema.json
# Weekly replenishment where promotions drive sales. docs/config.md lists every key.
data:
  sales: sales.parquet
  keys: [store, item]
  frequency: weekly       # daily rows or receipts are summed to weeks
  week_start: monday      # matters only for that summing
  known: [price, promo]
  future: plan.csv
  attributes: items.csv
  holidays: US            # counted within each week, so moving ones land in the right week
  missing: unknown        # a week without a row was not reported; it is not a zero

horizon: 4
metric: wape                   # `forecast` is the median
quantiles: [0.5, 0.9, 0.95]    # service levels for safety stock
backtest:
  span: 26                     # hold out half a year
  by: [store, department]      # break the scores down by these
csv: true                      # forecast.csv beside forecast.parquet
