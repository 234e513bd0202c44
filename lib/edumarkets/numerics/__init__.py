"""Numerical tools that know nothing about economics."""
