"""Starts the processes of a worker.

The process that the server starts becomes the dispatcher. It runs none of the program's code, so it
outlives whatever a call does, and can check facts without any hook in the way.

Its one child is the root snapshot: an interpreter that has its hooks in place and has run nothing.
A snapshot only waits, and forks a child for each call. While that child is recorded it leaves further
snapshots, which are its siblings, so that the program cannot take them for children of its own.

A spare is a snapshot's child that was forked ahead of its call, so that the call need not wait for the fork.
"""
from __future__ import annotations

import os
import sys

from host.call.call import Call
from host.interpreter.startup import Startup, forget_finders
from host.interpreter.streams import STREAMS
from host.system import descriptors, process, wire
from host.system.wire import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, NoReturn

    from host.watch.start import Start

# Of the memory that a worker may take, a quarter and at least this much is kept from the snapshots: for the
# dispatcher, the root, and a new snapshot that has yet to displace another.
_LEAST_RESERVE = 20 << 20
_MONITORING_TOOLS = range(6)


def run(start: Start, forget_host_imports: Callable[[], object]) -> NoReturn:
    """Runs the worker, once the interpreter has started."""
    server = Channel(os.dup(0))
    orders = wire.decode(server.read()[0])
    if "confined" in orders and "COMM_FD" in os.environ:
        os.close(int(os.environ.pop("COMM_FD")))  # Calls must not share a connection to the broker.
    _exit_if_start_cannot_be_forked(server)
    startup = Startup(orders, start.files, start.inputs)
    forget_host_imports()
    forget_finders()
    for stream in STREAMS[1:]:
        stream.flush()
    compile("", "", "exec")  # The first use sets up the types of the syntax tree, which every call needs.

    # The hooks are set before the fork, so that the root snapshot need not copy the pages that they touch.
    root, root_pid = _fork_root_snapshot(Call(startup, orders), server)
    # Only the dispatcher needs these. They load while the root snapshot gets ready, and take no room in it.
    from host.dispatch.dispatcher import Dispatcher
    from host.dispatch.tree import Tree

    allowed = int(orders["memory"][0])
    tree = Tree(root, allowed - max(allowed // 4, _LEAST_RESERVE))
    tree.root.pid = root_pid
    dispatcher = Dispatcher(server, tree, single_use="single-use" in orders)
    dispatcher.fork_spare(tree.root, with_terminal="tty" in orders)
    startup.survey()
    try:
        root.receive()
    except EOFError:
        os._exit(1)  # The root snapshot has printed why it failed.
    descriptors.detach_standard_streams()
    os.chdir("/")
    server.answer(ready=[str(os.getpid())], shrinks=[""], file=[*startup.files], input=[*startup.inputs])
    dispatcher.serve()


def _exit_if_start_cannot_be_forked(server: Channel) -> None:
    """A .pth file or sitecustomize may have done what the calls must not share, or would not inherit."""
    opened = descriptors.all_open() - {server.fd}
    if process.threads() > 1 or not all(map(os.get_inheritable, opened)):
        sys.exit("its start leaves a thread running or a file open")
    monitoring = getattr(sys, "monitoring", None)
    if sys.gettrace() or sys.getprofile() or monitoring and any(map(monitoring.get_tool, _MONITORING_TOOLS)):
        sys.exit("its start sets a tracer")


def _fork_root_snapshot(call: Call, server: Channel) -> tuple[Channel, int]:
    """Returns the channel to the new process and its id, in the dispatcher only."""
    process.adopt_orphans()
    ours, theirs = wire.pair()
    mask = process.block_signals()
    pid = process.fork()
    if pid == 0:
        server.close()
        os.close(ours)
        call.serve(theirs, mask)
    os.close(theirs)
    call.abandon()
    process.set_mask(mask)
    return Channel(ours), pid
