"""The time that logging counts from is that of this call's import."""
import time

before = time.time()
import logging  # noqa: E402

record = logging.makeLogRecord({})
print(record.relativeCreated / 1000 <= time.time() - before + 0.001)
logging.warning("shown")
