"""The direction of one pair. Internal: `qpejax` exports what is public."""
