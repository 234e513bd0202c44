"""Preferences from lists that families may have ranked strategically."""
