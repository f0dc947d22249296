"""Defaults that the command line shows. This file imports nothing, so that `--help` stays quick."""

#: Where each variable of a uniform state is sought, in its natural unit, unless --window says otherwise.
STATE_WINDOW = (-1000.0, 1000.0)
