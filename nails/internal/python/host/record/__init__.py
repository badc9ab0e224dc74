"""The rule that makes a snapshot safe, apart from the hooks that apply it.

A snapshot is right for every call with the same facts, since that call would have come to the same state.
Start at recorder.py. facts.py lists all that a snapshot can depend on, and reasons.py what ends a recording.
"""
