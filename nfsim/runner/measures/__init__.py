"""One number a run, from the tracks at every step."""
