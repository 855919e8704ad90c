# yaml-language-server: $schema=../config.schema.json
# shelfcast compare daily.yaml experiments/bigger_trees.yaml
extends: ../daily.yaml
models:                   # a mapping edits the base's members; a list would replace them
  lightgbm: {leaves: 127, min_leaf_rows: 100}
  linear: true
  arima: false
