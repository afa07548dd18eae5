"""The verdicts on linearity, as a sentence and as a table."""

from __future__ import annotations

import pandas as pd

from fusdash.methods.volterra.training import ORDERS
from fusdash.model.parts import Part, Table
from fusdash.model.wording import listed
from fusdash.numerics.hrf.linearity import FEWEST_TRIALS, LEAST_EFFECT, LEVEL, Answer, Verdict

_SENTENCES: dict[Answer, str] = {
    "nonlinear": "The response is nonlinear in {}",
    "nearly linear": f"The response is linear in {{}}, except for under {LEAST_EFFECT:.1%} of its variance",
    "linear": "Nonlinearity is not established in {}: second order is not clearly better than a linear HRF",
    "no response": "There is no clear response to judge in {}",
    "too few trials": f"Linearity cannot be judged in {{}}: this needs {FEWEST_TRIALS} separate trials",
    "uninformative design": "Linearity cannot be judged in {}: this needs stimuli of several durations, or "
    "ones close enough for their responses to overlap",
}


def headline(names: tuple[str, ...], verdicts: list[Verdict]) -> str:
    sentences = []
    for answer, sentence in _SENTENCES.items():
        judged = {
            name: verdict for name, verdict in zip(names, verdicts, strict=True) if verdict.answer == answer
        }
        if not judged:
            continue
        sentence = sentence.format(listed(list(judged)))
        if answer == "nonlinear":
            effects = sorted(verdict.effect for verdict in judged.values())
            amount = " to ".join(dict.fromkeys(f"{effect:.0%}" for effect in (effects[0], effects[-1])))
            kind = "it saturates, and " if all(verdict.saturates for verdict in judged.values()) else ""
            sentence += f": {kind}{amount} of its variance is beyond any linear HRF"
        sentences.append(f"{sentence}.")
    return " ".join(sentences)


def verdict_part(linearity: pd.DataFrame) -> Part:
    # A small p is some evidence, even where second order predicts held-out trials no better.
    unconfirmed = (linearity["verdict"] == "linear") & (linearity["p"] < LEVEL)
    verdicts = linearity["verdict"].replace("linear", "no evidence of nonlinearity")
    frame = pd.DataFrame(
        {
            "Region": linearity["region"],
            "Verdict": verdicts.mask(unconfirmed, "unconfirmed: small p, but no held-out gain"),
            "p": linearity["p"],
            "Nonlinear variance (%)": 100 * linearity["nonlinear_share"],
            "Held-out error removed (%)": 100 * linearity["error_drop"],
            **{f"Held-out r, order {order}": linearity[f"held_out_r_order{order}"] for order in ORDERS},
        }
    )
    note = (
        "Nonlinear means that second-order terms improve on a linear HRF of any shape, with p below 0.01 and "
        "a lower error on held-out trials. r alone can mislead, since order 2 can also correct the shape of "
        "the first-order kernel."
    )
    return Table(title="Is the response nonlinear?", frame=frame, note=note)
