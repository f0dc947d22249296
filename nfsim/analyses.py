"""The names of the analyses. The commands, a spec's `analyze` section and the pictures all go by this list.

The analysis NAME is the modules `analyze/NAME_table.py`, `cli/analyze/NAME.py` and
`plot/analyses/NAME.py`.
"""

ANALYSES = ("speeds", "spectrum", "response", "entrainment", "dispersion", "bifurcations")
