import json


def load():
    try:
        json.loads("{")
    except ValueError as error:
        raise RuntimeError("bad input") from error


print("before")
load()
