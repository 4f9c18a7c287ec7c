"""The default adjustment: smooth amplitudes, priors from the data, and the ocean solved jointly."""
