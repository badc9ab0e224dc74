"""The processes that have the program's state: a call, and the snapshots that it leaves.

Both are the same code. A call forks and the copy becomes a snapshot; the snapshot forks and the copy becomes
another call, which returns from the function in which the first was recorded. Start at call.py.
messages.py lists what these processes and the dispatcher tell each other.
"""
