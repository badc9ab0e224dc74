"""What the host needs of the kernel and the C library, and Python's built-in modules do not offer.

Nothing here knows of calls, facts or snapshots. Start at libc.py, through which the others call C
functions and reach memory. wire.py carries all messages between processes.
"""
