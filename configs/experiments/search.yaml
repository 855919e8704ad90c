# yaml-language-server: $schema=../config.schema.json
# shelfcast tune experiments/search.yaml --out tuned.yaml
extends: ../daily.yaml
tune:
  trials: 40
  timeout: 1800           # seconds; call again to go on
  space:                  # changes to the default space
    models.lightgbm.leaves: {low: 16, high: 255, log: true}
    models.lightgbm.half_life: [180, 365, 730]
    features.lags.nearest: [[1, 2], [1, 2, 3, 7]]
    models.random_forest: false   # fitted once per window, and shared by trials with the same features
