"""Blind deconvolution beside plain baselines, its papers and peers: `python -m benchmarks.blind [--quick]`.

rsHRF is compared where it is installed (`pip install rsHRF`). Times are CPU seconds.
"""

from __future__ import annotations

import argparse
from functools import partial

from benchmarks import blind_ablation, blind_iva, blind_real, blind_scores, blind_simulated
from benchmarks.blind_data import DATA

_SECTIONS = {
    "fmri": blind_real.fmri_rows,
    "joined": blind_real.joined_rows,
    "mouse": blind_real.mouse_rows,
    "misfit": blind_simulated.misfit_rows,
    "simulation": blind_simulated.accuracy_rows,
    "robustness": blind_simulated.robustness_rows,
    "iva-robustness": partial(blind_simulated.robustness_rows, method="iva"),
    "iva": blind_iva.rows,
    "warning": blind_simulated.warning_rows,
    "stability": blind_scores.stability_rows,  # of the runs of the sections before it
    "calibration": blind_simulated.calibration_rows,
    "ablation": blind_ablation.rows,
}
_NEED_DATA = {"fmri", "joined", "mouse", "ablation"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one draw of each simulation")
    parser.add_argument("--draws", type=int, default=4, help="of each simulation; the main ones get more")
    parser.add_argument("--only", nargs="+", choices=_SECTIONS, default=_SECTIONS, help="these sections only")
    arguments = parser.parse_args()
    for section in arguments.only:
        if section in _NEED_DATA and not DATA.is_dir():
            print(f"\n{section}: skipped. Set FUSDASH_DATA to the folder of the public data.")
            continue
        print()
        for number, row in enumerate(_SECTIONS[section](1 if arguments.quick else arguments.draws)):
            cells = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
            print(f"| {' | '.join(cells)} |" + f"\n{'|---' * len(cells)}|" * (number == 0), flush=True)


if __name__ == "__main__":
    main()
