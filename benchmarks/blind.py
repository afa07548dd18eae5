"""Blind deconvolution beside its papers, plain baselines and peers: `python -m benchmarks.blind [--quick]`.

rsHRF is compared where it is installed (`pip install rsHRF`).
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from benchmarks import blind_iva, blind_misfit, blind_real, blind_simulated
from benchmarks.blind_peers import HAS_RSHRF

_SECTIONS = {
    "real": blind_real.rows,
    "simulation": blind_simulated.accuracy_rows,
    "iva": blind_iva.rows,
    "robustness": blind_simulated.robustness_rows,
    "misfit": blind_misfit.rows,
    "warning": blind_simulated.warning_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few draws only")
    parser.add_argument("--only", nargs="+", choices=_SECTIONS, default=_SECTIONS, help="these sections only")
    parser.add_argument("--workers", type=int, default=2, help="processes, each with one thread")
    arguments = parser.parse_args()
    print("| Work | Target | Default | Published preset and peers |\n|---|---|---|---|")
    with ProcessPoolExecutor(arguments.workers, get_context("spawn"), _use_one_thread) as pool:
        for section in arguments.only:
            for row in _SECTIONS[section](arguments.quick, pool.map):
                print(f"| {' | '.join(row)} |", flush=True)
    if not HAS_RSHRF:
        print("\nrsHRF was left out, since it is not installed.")


def _use_one_thread() -> None:
    threadpool_limits(1)


if __name__ == "__main__":
    main()
