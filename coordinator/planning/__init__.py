"""Who computes what: the engine, its planners, and recovery from lost shards."""
