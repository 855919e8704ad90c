# yaml-language-server: $schema=../config.schema.json
# One member, so there is nothing to combine.
extends: all.yaml
models: [lightgbm]
