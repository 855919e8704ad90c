# yaml-language-server: $schema=../config.schema.json
# The scheduled job: its own data and outputs, with the settings that `compare --promote` last chose.
extends: ../daily.yaml
registry:
  follow: champion
