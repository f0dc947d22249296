"""Kills and failed writes, injected into real processes of the command line. `make test-kills` runs them.

`commands.py` lists the commands, and `faults.py` the faults and how each is aimed. `processes.py` starts a
command with `injected/sitecustomize.py` inside it, which reports every step and strikes at the chosen one.
`rounds.py` hits one command several times and lets it finish, `checks.py` judges what each time leaves, and
`survey.py` counts.
"""
