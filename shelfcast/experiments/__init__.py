"""Searching for better settings, and testing whether they are better."""
