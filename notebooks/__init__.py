"""Example notebooks. `python -m notebooks.run` executes them."""
