"""Where to build or upgrade."""
