"""The monthly review. Each part gives a table of sums by group, so that those of partitions add up."""
