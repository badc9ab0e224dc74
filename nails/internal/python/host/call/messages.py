"""The messages between a worker's processes. Each is a tuple that begins with one of these subjects."""

# From the dispatcher to a snapshot.
FORK = "fork"  # job number; attached: the child's channel and, if it is to have a terminal, its leader's
PREPARE = "prepare"  # the paths and patterns that a call did not find prepared
RETIRE = "retire"  # exit once no child is left

# From a snapshot to the dispatcher.
READY = "ready"  # only from the root snapshot
PREPARED = "prepared"  # children that are forked from now on have what PREPARE asked for
CHILD_STATUS = "child status"  # job number, process id, status from waitpid; also from a session's leader

# From the dispatcher to a snapshot's child.
CALL = "call"  # request, main code, lessons, whether to record; attached: the server's socket, the caller's

# From a snapshot's child to the dispatcher.
FORKED = "forked"  # its process id
DECLINED = "declined"  # why, in words for people
BEGAN = "began"  # from here on the call must not be run again
SNAPSHOT = "snapshot"  # process id, facts, position, seconds, memory, number of misses; attached: its channel
REPORT = "report"  # seconds of imports, what is not held, what to preload, hints, misses, what was compiled
STATUS = "status"  # as from waitpid, ahead of the process's end

# The server knows by this name the processes that only wait. It counts their memory, and has the kernel
# kill them first. A process that runs a program, or that a program depends on, must not bear it.
IDLE_NAME = b"nailgun-idle"

# For so many seconds after a call, the worker leaves the processors to the server and ng, which pass its
# status on to a caller who is waiting.
PARTING_TIME = 0.004
