"""Marginal treatment effects of a yes-or-no treatment."""
