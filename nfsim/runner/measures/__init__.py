"""A run's measures: numbers such as a speed or a growth rate, from the tracks at every step.

evaluate.py     the expressions under `measure`, with notes on those that are NaN: `take_measures`
meanings.py     which measures are positions on a ring or frequencies, for pictures
series.py       what a measure function reads, what it gives, and what the checks of a run see
of_series.py    counts and statistics of a series

Of a track
    functions.py    the table of measure functions, and the rules for their windows
    statistics.py   averages, slopes and extremes
    modes.py        growth rates and frequencies
    spectra.py      power spectra, and the power and the peak of a band
    cycles.py       the time after which it repeats
    switches.py     samples on each side of an expression's jumps and kinks

Of a condition
    events.py       first times, event times and durations
    conditions.py   an expression's value at any time of the run, and a condition's timeline
    timeline.py     when a condition changes; `latch`
    crossings.py    those times on smooth curves
    bridge.py       those times on a noisy path
    roughness.py    which tracks are that rough, and their variance
    chatter.py      warnings that a condition changes too fast for the steps
"""
