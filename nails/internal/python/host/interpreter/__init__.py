"""What the host knows of CPython's insides: the place for what a new release may change.

Nothing here knows of facts or snapshots. Start at hooks.py, which lets the host see a program's calls
without leaving a trace, and at launch.py, which runs a program as the interpreter itself would.
"""
