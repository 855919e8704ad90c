"""The comparison of experiments on the same origins."""
