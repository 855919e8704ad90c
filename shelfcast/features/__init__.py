"""Panel → feature table."""
