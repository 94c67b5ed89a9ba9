"""The paper's tables, and the scores that only its comparisons use."""
