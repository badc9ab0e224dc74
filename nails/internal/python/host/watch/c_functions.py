"""What is known of the functions that machine code may call. A call of any other ends recording."""
from __future__ import annotations

from host.system.stubs import BY_ACTION, BY_MASK, BY_NUMBER, BY_SIGNAL, FIRST, LOCATE, SECOND

# These are not even diverted. They compute, or change only what a fork copies, or give what a worker's key
# fixes, such as the user, the locale and the zone. A file that they read has been noted as it was opened.
_HARMLESS = """
    malloc calloc realloc reallocarray free cfree posix_memalign aligned_alloc memalign valloc pvalloc
    malloc_usable_size malloc_trim mallopt mmap mmap64 munmap mremap mprotect getpagesize
    memchr memrchr rawmemchr memcmp memcmpeq memcpy mempcpy memccpy memmove memset memmem bcmp bcopy bzero
    explicit_bzero index rindex swab ffs ffsl ffsll stpcpy stpncpy strcasecmp strncasecmp strcasestr strcat
    strncat strlcat strchr strchrnul strrchr strcmp strncmp strverscmp strcoll strxfrm strcpy strncpy strlcpy
    strcspn strspn strdup strndup strlen strnlen strpbrk strsep strstr strerror strerror_r xpg_strerror_r
    strsignal strfromd strfromf strfroml strfromf128 basename xpg_basename dirname fnmatch
    atoi atol atoll atof abs labs llabs imaxabs div ldiv lldiv qsort qsort_r bsearch lfind
    tsearch tfind tdelete twalk tdestroy regcomp regexec regerror regfree
    rand srand rand_r random srandom random_r srandom_r initstate initstate_r setstate drand48 lrand48 srand48
    sprintf snprintf asprintf vsprintf vsnprintf vasprintf swprintf vswprintf sscanf vsscanf
    register_printf_type register_printf_modifier register_printf_specifier
    open_memstream fmemopen fileno feof ferror clearerr fflush setbuf setvbuf flockfile funlockfile
    readdir readdir64 readdir_r readdir64_r rewinddir closedir dirfd
    isalnum isalpha isascii isblank iscntrl isdigit isgraph islower isprint ispunct isspace isupper isxdigit
    tolower toupper btowc wctob wctomb wctype wctrans wcwidth wcrtomb mblen mbrlen mbtowc mbrtowc mbsinit
    mbstowcs mbsrtowcs mbsnrtowcs iconv iconv_open iconv_close
    setlocale newlocale duplocale freelocale uselocale localeconv nl_langinfo
    textdomain bindtextdomain bind_textdomain_codeset
    gmtime gmtime_r localtime localtime_r mktime timegm difftime strftime strptime tzset clock_getres
    copysign copysignf copysignl finite finitef finitel frexp frexpf frexpl isinf isinff isinfl isnan isnanf
    isnanl ldexp ldexpf ldexpl modf modff modfl scalbn scalbnf scalbnl signbit signbitf signbitl
    htonl htons ntohl ntohs inet_aton inet_ntoa inet_ntop inet_pton fdelt
    cfgetispeed cfgetospeed
    errno_location h_errno_location setjmp _setjmp sigsetjmp longjmp _longjmp siglongjmp
    getcontext setcontext makecontext swapcontext backtrace
    sigemptyset sigfillset sigaddset sigdelset sigismember sigaltstack
    libc_current_sigrtmin libc_current_sigrtmax
    cxa_atexit cxa_finalize cxa_thread_atexit_impl on_exit stack_chk_fail assert_fail abort
    dlsym dlvsym dlerror dlclose dlinfo dl_iterate_phdr _dl_find_object _dl_catch_error
    _dl_catch_exception _dl_signal_error _dl_signal_exception
    gnu_get_libc_version gnu_get_libc_release confstr
    getuid geteuid getgid getegid getresuid getresgid getgroups getpriority
    get_nprocs get_nprocs_conf get_phys_pages sched_getaffinity sched_cpucount sched_cpualloc sched_cpufree
    sched_yield sched_get_priority_min sched_get_priority_max sched_getscheduler
    pthread_self pthread_equal pthread_once pthread_key_create pthread_key_delete pthread_getspecific
    pthread_setspecific pthread_getaffinity_np pthread_getattr_np pthread_setcancelstate pthread_setcanceltype
    pthread_get_minstack pthread_setname_np sbrk
    pthread_join pthread_detach sem_init sem_destroy sem_post sem_wait sem_trywait
"""
_HARMLESS_FAMILIES = (
    b"strto", b"__strto", b"wcs", b"__wcs", b"wmem", b"__wmem", b"isw", b"__isw", b"tow", b"__tow",
    b"__ctype_", b"__isoc23_strto", b"__isoc23_wcsto", b"pthread_mutex", b"__pthread_mutex", b"pthread_cond",
    b"pthread_rwlock", b"pthread_spin", b"pthread_barrier", b"pthread_attr",
)
# glibc has many functions under several names: checked, for a given locale, or by a newer standard.
_SPELLINGS = ("%s", "__%s", "__%s_chk", "%s_l", "__%s_l", "__isoc99_%s", "__isoc23_%s")


def not_harmless(symbols: list[tuple[bytes, int]]) -> list[tuple[bytes, int]]:
    names = _HARMLESS.split()
    harmless = set(" ".join(spelling % name for spelling in _SPELLINGS for name in names).encode().split())
    return [(name, symbol) for name, symbol in symbols
            if name not in harmless and not name.startswith(_HARMLESS_FAMILIES)]


# For the following, the arguments tell whether a fact can stand for the call.
VARIABLES = "getenv secure_getenv __secure_getenv".split()
SETTERS = "setenv unsetenv putenv".split()
DIRECTORY = "getcwd get_current_dir_name getwd __getcwd_chk".split()
OPENS = "open open64 __open_2 __open64_2".split()
OPENS_AT = "openat openat64 __openat_2 __openat64_2".split()
STREAM_OPENS = "fopen fopen64".split()
LOOKS = "access eaccess opendir readlink __readlink_chk".split()
LOOKS_AT = "faccessat readlinkat".split()
RESOLVES = "realpath __realpath_chk canonicalize_file_name".split()
STATUSES = "stat stat64 lstat lstat64".split()
STATUSES_AT = "fstatat fstatat64 statx".split()
OLD_STATUSES = "__xstat __xstat64 __lxstat __lxstat64".split()
READS = "read __read_chk pread pread64 __pread_chk __pread64_chk readv".split()
DESCRIPTORS = "close fdopendir fstat fstat64 lseek lseek64 posix_fadvise posix_fadvise64".split()
STREAMS = """fclose fread __fread_chk fread_unlocked fgets __fgets_chk fgets_unlocked fgetc getc _IO_getc
    getc_unlocked __uflow ungetc getline getdelim __getdelim fscanf __isoc99_fscanf __isoc23_fscanf
    fseek fseeko fseeko64 ftell ftello ftello64 rewind""".split()

# How the stub of a function is entered, if not as PLAIN.
WAYS = {
    **{name.encode(): FIRST for name in (
        *VARIABLES, *SETTERS, *OPENS, *STREAM_OPENS, *LOOKS, *RESOLVES, *STATUSES, "dlopen")},
    **{name.encode(): SECOND for name in (*OPENS_AT, *LOOKS_AT, *STATUSES_AT, *OLD_STATUSES)},
    b"dladdr": LOCATE, b"dladdr1": LOCATE,
    b"syscall": BY_NUMBER, b"sigaction": BY_ACTION, b"signal": BY_SIGNAL,
    b"sigprocmask": BY_MASK, b"pthread_sigmask": BY_MASK,
}

# Numbers for the function syscall: futex, membarrier, get_mempolicy, mbind, sched_getaffinity, arch_prctl.
HARMLESS_SYSTEM_CALLS = {"x86_64": (202, 324, 239, 237, 204, 158), "aarch64": (98, 283, 236, 235, 123)}
GETRANDOM_SYSTEM_CALL = {"x86_64": 318, "aarch64": 278}

# Other libraries reach the system through the C library, and so show in the journal, except as follows.
# The interpreter and zlib were bound to the C library before the journal was opened.
OF_INTERPRETER = b"""_PyOS_URandom _PyOS_URandomNonblock PyThread_start_new_thread _Py_wgetcwd Py_GETENV
    PyTime_Time PyTime_TimeRaw PyTime_Monotonic PyTime_MonotonicRaw PyTime_PerfCounter PyTime_PerfCounterRaw
    _PyTime_GetSystemClock _PyTime_GetMonotonicClock _PyTime_GetPerfCounter
    PyThread_get_thread_native_id""".split()
OF_ZLIB = b"gzopen gzopen64 gzdopen".split()
# std::random_device may ask the processor itself.
RANDOM_DEVICE = [b"_ZNSt13random_device9_M_getvalEv", b"_ZNSt13random_device16_M_getval_pretr1Ev"]
