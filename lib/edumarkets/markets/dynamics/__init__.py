"""Dynamic games of entry, exit and upgrades."""
