"""Exhibits: the house style, tables, figures and scorecards."""
