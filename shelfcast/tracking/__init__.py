"""Everything that speaks to MLflow: logging, the model registry and the champion."""
