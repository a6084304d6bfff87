"""What setting a column does: in a fitted causal model, by adjustment, or by the front door."""
