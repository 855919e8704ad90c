"""The order of stages, the state between nights, and tracking."""
