"""The closed-form models of one column given others, which the graph search scores with."""
