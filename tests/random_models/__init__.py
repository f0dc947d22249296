"""Random models, each of which nfsim must get right to 1%, warn of, or refuse.

`cases.py` draws a model from the parts in `terms.py`, and `specs.py` writes it in some units. `solver.py`
integrates it without nfsim, and `measures.py` measures that solution. `judge.py` compares the two, and
`survey.py` counts its verdicts:

    python -m tests.random_models.survey --seeds 0:500
"""
