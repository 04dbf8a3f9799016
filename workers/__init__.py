"""Jobs: the Redis store, RQ tasks, the worker, webhook delivery and the embedded server."""
