"""From a named graph to text, and back."""
