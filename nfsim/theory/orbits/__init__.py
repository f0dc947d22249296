"""States that repeat after a period, up to a shift, found by shooting with a `Flow`.

An orbit is a fixed point of the map "run for one period, and move back by the shift". Under a periodic
stimulus the period and the shift are given. Otherwise they are unknowns, each with a phase condition.

setting.py      a model with its flow and its forcing, at any parameters
orbit.py        one orbit, or a guess at one, as a path over a period; and what a table says of it
nodes.py        where the unknowns lie in a history, around the times at which it is not smooth
translation.py  moving a state along an axis
shooting.py     the equations of an orbit, in one piece or several, and Newton's method for them
multipliers.py  Floquet multipliers, from differences of the same map
locked.py       guesses under a periodic stimulus: from a run, and from waves at each number of turns
returns.py      guesses without one: where a run comes back to itself
search.py       the distinct orbits that some guesses lead to
step_limits.py  the orbits of a step rate that a grid does not resolve
window.py       keeping a locked pattern within its window on a line
problem.py      the same equations as a `Problem` for continuation
switching.py    the way out of a doubling or a branch point, and what vanishes on the way into one
from_hopf.py    the small orbits that are born at a Hopf point
diagram.py      all the branches from Hopf points and from some orbits
locking.py      whether an orbit is locked, and the same orbit at a nearby parameter
sliding.py      the fold of a wave on a line, by moving the wave
stretches.py    a branch of locked states, in parts of one stability and one number of turns
tongue.py       the union of those parts, whose ends are the boundaries of Arnold tongues
"""
