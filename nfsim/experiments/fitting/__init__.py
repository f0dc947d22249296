"""The parameters at which a model best matches a table of observations, with their errors.

1. What is asked
    fit.py           `nfsim.fit`, and what the command calls
    parameters.py    the free parameters, each mapped from its range to [0, 1]
    observations.py  the table, as conditions and what was observed under each

2. The search
    runs.py          the runs at some parameter values, as a `Prediction` of every observation
    misfit.py        a prediction's residuals, in units of the errors
    slopes.py        their derivatives, by differences whose step suits the model
    search.py        SciPy's least squares, from several starts
    lockstep.py      lets those searches share the workers

3. The answer
    estimate.py      the best end of a search, with the scatter of columns that state no error
    uncertainty.py   errors and correlations, and the directions that the data do not fix
    doubts.py        the warnings
    independence.py  those of observations that are not independent
    result_file.py   all of that as a `Result`
"""
