import sys

print(repr(input("prompt: ")), sys.stdin.read().encode(errors="surrogateescape"))
