"""Growth with the spectra, the database and the cores."""
