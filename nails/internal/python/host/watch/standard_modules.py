"""What is known of CPython's own modules in C. Their calls of the C library are in no journal."""
from __future__ import annotations

# The modules whose functions reach the system without an audit event, and the functions that are harmless:
# they are pure, give what the worker's key fixes, stay in the process or are audited.
HARMLESS_FUNCTIONS = {
    "posix": """fspath strerror register_at_fork getuid geteuid getgid getegid getgroups getresuid getresgid
        cpu_count sched_getaffinity getpriority confstr major minor makedev waitstatus_to_exitcode
        WCOREDUMP WEXITSTATUS WIFCONTINUED WIFEXITED WIFSIGNALED WIFSTOPPED WSTOPSIG WTERMSIG
        _path_normpath _path_splitroot_ex _path_abspath _supports_virtual_terminal _is_inputhook_installed
        putenv unsetenv listdir scandir mkdir remove unlink""",
    "time": "mktime strptime tzset get_clock_info clock_getres",
    "_signal": "getsignal default_int_handler valid_signals strsignal",
    "_socket": """htonl htons ntohl ntohs inet_aton inet_ntoa inet_ntop inet_pton CMSG_LEN CMSG_SPACE
        getdefaulttimeout setdefaulttimeout""",
    "_thread": """allocate allocate_lock get_ident stack_size daemon_threads_allowed _count _excepthook
        _get_main_thread_ident _is_main_interpreter _make_thread_handle _set_sentinel""",
    "resource": "getpagesize",
    "_ssl": "txt2obj nid2obj get_default_verify_paths",
    "faulthandler": "enable disable is_enabled",
    "fcntl": "ioctl",
    "_tracemalloc": "is_tracing",
    **dict.fromkeys("""select termios pwd grp spwd _posixsubprocess _posixshmem _multiprocessing _uuid _curses
        _tkinter _dbm _gdbm syslog""".split(), ""),
}
# These reach the system only through audit events, or through what a watcher hooks.
_OTHERS = frozenset("""_abc _ast _asyncio _bisect _blake2 _bz2 _codecs _codecs_cn _codecs_hk _codecs_iso2022
    _codecs_jp _codecs_kr _codecs_tw _collections _contextvars _crypt _csv _ctypes _curses_panel _datetime
    _decimal _elementtree _functools _hashlib _heapq _hmac _imp _io _json _locale _lsprof _lzma _math_integer
    _md5 _multibytecodec _opcode _operator _peg_parser _pickle _queue _random _sha1 _sha2 _sha256 _sha3
    _sha512 _sqlite3 _sre _stat _statistics _string _struct _suggestions _symtable _sysconfig _tokenize _types
    _typing _warnings _weakref _zoneinfo _zstd array atexit audioop binascii builtins cmath errno gc itertools
    marshal math mmap pyexpat sys unicodedata zlib""".split())
# Audit events that do not reach outside the process.
QUIET_EVENTS = frozenset("""builtins.id sys._getframe sys._getframemodulename
    object.__setattr__ object.__delattr__ exec compile code.__new__ function.__new__ marshal.loads
    marshal.load sys.unraisablehook tempfile.mkstemp
    marshal.dumps pickle.find_class array.__new__ glob.glob glob.glob/2 pathlib.Path.glob pathlib.Path.rglob
    pathlib.Path.walk os.walk gc.get_objects gc.get_referrers gc.get_referents sys.excepthook
    sys.set_asyncgen_hooks_firstiter sys.set_asyncgen_hooks_finalizer cpython.run_module socket.gethostname
    ctypes.cdata ctypes.cdata/buffer ctypes.addressof ctypes.create_string_buffer ctypes.create_unicode_buffer
    ctypes.string_at ctypes.wstring_at ctypes.get_errno ctypes.set_errno ctypes.PyObj_FromPtr
    ctypes.call_function""".split())


def is_understood(name: str) -> bool:
    return name in HARMLESS_FUNCTIONS or name in _OTHERS


# The answers of the modules pwd and grp depend on these.
ACCOUNT_FILES = ("/etc/passwd", "/etc/group", "/etc/nsswitch.conf")
