"""Selection into several levels of treatment."""
