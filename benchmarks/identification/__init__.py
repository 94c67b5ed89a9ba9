"""How many identifications, and whether their error rates are honest."""
