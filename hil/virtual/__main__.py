"""The bench's entry point. `BenchProcess` starts it, with its description on standard input."""

import pickle
import sys

from hil.virtual.service import serve

if __name__ == "__main__":
    serve(*pickle.load(sys.stdin.buffer))
