"""The editor: a page on which a DAG is drawn, and the server that gives it every number."""
