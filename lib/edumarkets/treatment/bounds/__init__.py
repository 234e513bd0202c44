"""Bounds on treatment effects, after Mogstad, Santos and Torgovitsky."""
