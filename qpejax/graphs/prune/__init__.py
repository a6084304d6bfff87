"""Independence tests, and `prune`, which applies them."""
