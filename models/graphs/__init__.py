"""`CliqueTree` and `DAG`, each compiled to a tree of blocks."""
