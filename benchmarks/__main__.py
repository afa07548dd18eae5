"""Runs the accuracy benchmarks one after another: `python -m benchmarks [NAME...]`."""

import subprocess
import sys

ACCURACY = (
    "blind", "known_stimulus", "known_responses", "known_false_positives", "regions", "bursts",
    "compound accuracy stack", "compound_moving", "registration", "studies",
)  # fmt: skip


def main(names):
    failed = []
    for name in names or ACCURACY:
        print(f"\n# {name}\n", flush=True)
        if subprocess.call([sys.executable, "-m", *f"benchmarks.{name}".split()]):
            failed.append(name)
    return f"These benchmarks failed: {', '.join(failed)}." if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
