"""Objects that are left over are finalized, also in a cycle or in a held module."""
import json
import os
import sys


class Noisy:
    def __init__(self, text):
        self.text, self.write = text, os.write

    def __del__(self):
        self.write(1, self.text)


cycle = Noisy(b"in a cycle\n")
cycle.self = cycle
json.unflushed = open(os.dup(sys.stderr.fileno()), "w")
json.unflushed.write("written at exit\n")
