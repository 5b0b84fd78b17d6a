"""Measures the Python module beside its peers, which take turns in a rotating order."""

import argparse
import importlib
import os

import harness

TABLES = ("slices", "memoized", "patches")
PEERS = ("numpy", "diskcache", "joblib", "zarr")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    parser.add_argument("--only", choices=TABLES, help="measure one table")
    parser.add_argument("--directory", default=".", help="where its scratch files go (default: here)")
    arguments = parser.parse_args()
    rounds = 1 if arguments.quick else 6

    versions = ", ".join(f"{name} {importlib.import_module(name).__version__}" for name in PEERS)
    print(f"Microseconds each: the median (and range) of {rounds} rounds. {versions}.")
    load_before = os.getloadavg()[0]
    for table in [arguments.only] if arguments.only else TABLES:
        title, contenders = importlib.import_module(table).prepare(arguments.quick)
        harness.compare(title, contenders, rounds, arguments.directory)

    print(f"\n{harness.FOR_REFERENCE} is left out of the ratio. "
          f"The load average was {load_before:.1f}, then {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main()
