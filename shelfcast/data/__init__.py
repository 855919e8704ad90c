"""Files and SQL → Panel."""
