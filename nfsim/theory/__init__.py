"""What a model does: its uniform and steady states, its waves and orbits, and their branches.

autonomous.py    the equations without what depends on time, and their derivatives
scales.py        the model's own time, length and sizes, which are the units of all the rest
origins.py       the variables that are measured from a large value, as T is in T - 300
frozen_delays.py a delay that depends on the state, as the constant one that a steady state gives it
kinks.py         whether a state lies where those derivatives mislead
uniform/         states that are the same everywhere, and plane waves on them
patterns/        steady states on the model's grid
step_waves/      exact bumps, fronts and pulses of a step firing rate
smooth_waves/    those of a smooth one, on a mesh that moves with them
phase/           how a weak input or noise moves a wave of either kind
spots/           round spots of a step firing rate in the plane
power/           the power spectrum of small fluctuations about a steady state
orbits/          states that repeat after a period, by shooting with a flow
continuation/    branches of any of these, with normal_form.py for their criticality
defaults.py      defaults that the commands' help shows, without importing the rest
"""
