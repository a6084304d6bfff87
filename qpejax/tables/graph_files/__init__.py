"""From the text of a graph file to a DAG."""
