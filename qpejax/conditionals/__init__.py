"""The likelihood of one column given others, with a named model for each kind of column."""

from qpejax.conditionals.kinds import MAX_LEVELS

__all__ = ["MAX_LEVELS"]
