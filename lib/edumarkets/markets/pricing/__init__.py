"""Bertrand competition, and subsidies."""
