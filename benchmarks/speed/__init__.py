"""Time and memory of a search, and of its parts."""
