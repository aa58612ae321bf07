"""The networks that each of the three servers here offers. tests/support/inference_servers.ts has the same formulas."""
import os
import time

import numpy as np


def load():
    """Takes as long as a real model might, so that a client meets the state in between."""
    time.sleep(float(os.environ.get("LOAD_SECONDS", "0")))


def plain(x, t):
    return np.sin(x + t.reshape(-1, 1)).astype(x.dtype)


def half(x, t):
    if x.dtype != np.float16 or t.dtype != np.int64:
        raise TypeError(f"expected float16 and int64, received {x.dtype} and {t.dtype}")
    return plain(x.astype(np.float32), t / 1000).astype(np.float16)
