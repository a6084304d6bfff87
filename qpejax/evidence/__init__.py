"""What speaks for an arrow, and how it is pooled. Pairs and graphs share this."""
