raise StopIteration("no loop of the worker may take this for its end")
