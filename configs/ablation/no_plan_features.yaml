# yaml-language-server: $schema=../config.schema.json
# The trees see neither prices nor promotions.
extends: all.yaml
features: {covariates: false, response: false}
