# yaml-language-server: $schema=../config.schema.json
# Does picking one member per series do as well as weighting them?
extends: ../daily.yaml
ensemble: {name: selection, gamma: 0.03}
