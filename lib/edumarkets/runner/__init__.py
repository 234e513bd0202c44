"""The command line: check parameters, execute notebooks, stage and build the site."""
