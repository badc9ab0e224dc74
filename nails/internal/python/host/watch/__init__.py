"""Watchers hook what a program can ask of the system, and tell the recorder of a fact or of a reason to end.

Each module watches one subject, and none knows of a particular library outside the standard one. Start at
watchers.py, which lists them. system.py ends recording for all that no other watcher has claimed.
"""
