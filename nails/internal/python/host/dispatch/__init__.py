"""The dispatcher, a worker's first process: it gives each call to a child of the snapshot that fits best.

Start at dispatcher.py, which does all talk with other processes. tree.py makes the decisions: which
snapshot fits a call, and which to give up.
"""
