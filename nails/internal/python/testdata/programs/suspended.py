def lines():
    try:
        yield
    finally:
        print("closed at exit")


left = lines()
next(left)
