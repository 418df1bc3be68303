"""Parquet files that stay where they are: shards read their own pieces, and write their own results."""
