"""Rules for particular libraries, whose imports would otherwise end recording early in many tools.

An excuse lets recording go on although a library does something that no fact stands for. A repair then
gives each call that resumes its own value, such as a seed. Each rule checks that the library's code is as
expected; if it is not, recording ends as usual. Start at excuses.py; repairs.py has the other half.

    A call that resumes gets
        a new seed or key        random, numpy.random, multiprocessing, sympy, rich, aiohttp, faker,
                                 hypothesis, more_itertools, billiard, SCons, awscrt, ssl for a client
        its thread, directory,   threading, multiprocessing, numpy.testing, psutil, rich, execnet, filelock
        process or its times
        its own time             logging, loguru, numpy.f2py, hypothesis, SCons
        new stopwatches, and     pytest 7 to 9, until it has collected the tests
        the last run's results
        as many threads          OpenBLAS, at their first use
    It keeps
        what the system offers   tempfile, selectors, urllib3, joblib 1, tkinter with Tcl 8.6, curses,
                                 readline
        a random private name,   asgiref, sympy, lxml 4 to 6, pydantic, scipy.stats
        order, hash seed or
        example for a docstring
        a command's output       any library that runs one which queries.py lists
"""
