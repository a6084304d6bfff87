"""From a table to a named graph: `discover` and its `Discovery`."""
