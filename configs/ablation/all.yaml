# yaml-language-server: $schema=../config.schema.json
# What does each part earn? The other configs here each take one away. This one is their baseline.
# shelfcast compare ablation/*.yaml
extends: ../daily.yaml
