"""Shards of cliques, their messages, and the in-process and Ray transports. Internal."""
