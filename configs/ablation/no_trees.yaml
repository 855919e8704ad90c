# yaml-language-server: $schema=../config.schema.json
# The two per-series models alone.
extends: all.yaml
models: {lightgbm: false, random_forest: false}
