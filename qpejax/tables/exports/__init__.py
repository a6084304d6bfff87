"""From a named graph to text."""
