"""Jobs with `partition_by`: the ordinary pipeline on each partition, and one result from them all."""
