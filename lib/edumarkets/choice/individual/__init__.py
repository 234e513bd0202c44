"""Logits on individual choices, rankings and counts."""
