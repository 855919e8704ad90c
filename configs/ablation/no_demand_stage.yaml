# yaml-language-server: $schema=../config.schema.json
# The members learn from sales as they were recorded.
extends: all.yaml
demand: false
