"""One folder for each paper: its schema, twin, model, policies and exhibits."""
