"""Results, standard errors and resampling."""
