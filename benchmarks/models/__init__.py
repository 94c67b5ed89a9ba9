"""Fitting the shipped models, and measuring them."""
