"""Providers' prices, entry and exit, and the policies that move them."""

from edumarkets.markets.pricing.subsidies import Subsidy

__all__ = ["Subsidy"]
