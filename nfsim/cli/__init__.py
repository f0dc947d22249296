"""The `nfsim` command: options, tables, progress and exit statuses around the Python interface.

`app.py` lists the commands and turns errors into exit statuses. Each command is the file of its name. They
share their common flags (`options.py`), the names of the files that they write (`destinations.py`), the
wildcards in those that they read (`wildcards.py`), and their printing (`output.py`). `hangup.py` keeps
their work through signals and a terminal that has gone.
"""

from nfsim.cli.app import main

__all__ = ["main"]
