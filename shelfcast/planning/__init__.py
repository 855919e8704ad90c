"""From a forecast to a decision: the planner's overrides, and orders."""
