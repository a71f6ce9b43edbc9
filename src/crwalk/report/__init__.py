"""Tables, plots and claims, built from stored scores alone."""
