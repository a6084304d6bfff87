"""Loops, gradients, blocks and compilation that survive `jit`, `vmap` and `shard_map`."""
