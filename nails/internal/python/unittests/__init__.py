"""Unit tests of the host's logic. They start no worker, and are not part of the binary.

Run them from the folder above with "python3 -B -m unittest", or through "go test -run HostUnits".
"""
