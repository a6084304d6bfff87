"""Notice rows that depend on each other, and measure what they are worth."""
