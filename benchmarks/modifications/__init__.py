"""Open searches, site localisation, and searches without an enzyme."""
