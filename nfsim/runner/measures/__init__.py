"""A run's measures: numbers such as a speed or a growth rate, from the tracks at every step.

evaluate.py     the expressions under `measure`, with notes on those that are NaN: `take_measures`
functions.py    the table of measure functions, and the rules for their windows
statistics.py   averages, slopes, extremes and first times
spectra.py      power spectra, and the power and the peak of a band
modes.py        growth rates and frequencies
of_series.py    counts and statistics of a series
switches.py     samples on each side of an expression's jumps and kinks
series.py       what a measure function reads, what it gives, and what the checks of a run see
"""
