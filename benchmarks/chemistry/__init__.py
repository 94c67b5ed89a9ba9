"""The scripts that build the shipped tables of modifications and contaminants."""
