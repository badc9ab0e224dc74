"""The host: the program that runs inside a Python worker.

It records what a call reads, keeps snapshots of calls that have done their imports, and resumes a later
call from a snapshot if that call would read the same. Start reading at worker.py, which explains the
processes of a worker. Each package imports only those that stand above it in this list:

    system       the kernel and the C library
    interpreter  CPython's insides: hooks, the import system, how a program is started and ended
    record       facts, and the recorder that decides when to take a snapshot and when to end
    watch        turns what a program does into facts, or into reasons to end recording
    libraries    rules for particular libraries
    call         the processes that run a call or hold a snapshot
    dispatch     the process that gives each call to a snapshot

The host shares its interpreter with the program, which must not notice it. Hence three rules:

- Importing a module of the host changes nothing in the process.
- It imports only modules that are built in, frozen or tiny, since each call may pay for them. That is why
  it has no enum or dataclass, and why each file defines TYPE_CHECKING itself.
- It imports nothing once the program has begun, except what the interpreter would import at that point.
"""
