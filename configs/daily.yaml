# yaml-language-server: $schema=config.schema.json
# A grocery chain: every item in every store, four weeks ahead. docs/config.md lists every key.
data:
  sales: sales.parquet    # a file, a glob or a folder; paths are relative to this config
  keys: [store, item]     # always text: 0870 stays 0870
  date: date
  target: sales
  frequency: daily        # inferred if absent
  known: [price, promo]   # known in advance, so the horizon needs them too:
  future: plan.csv        # keys, date, price and promo
  attributes: items.csv   # item, department, category
  holidays: US            # a country, or a subdivision such as DE-BY
  in_stock: in_stock      # where this is false, sales were not demand
  missing: zero           # a day without a row sold nothing

horizon: 28
metric: rmsse                  # `forecast` is the mean, so it can be summed
quantiles: [0.1, 0.5, 0.9]     # the columns q10, q50 and q90
lead_time: 7                   # also total demand over the next week, with its own quantiles
hierarchy: [[], [category], [store]]   # the chain, each category and each store add up
# partition_by: [store]   # for a chain that does not fit in memory: see docs/scale.md
output: out
