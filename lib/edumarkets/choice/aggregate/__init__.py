"""Demand from market shares, by GMM."""
