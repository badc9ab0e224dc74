import multiprocessing
import os


def where(number):
    return number, os.getcwd(), __name__


if __name__ == "__main__":
    print(multiprocessing.process.ORIGINAL_DIR, multiprocessing.parent_process())
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(pool.map(where, range(2)), flush=True)
