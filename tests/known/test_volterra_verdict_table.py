import pandas as pd

from fusdash.methods.volterra.verdict_view import verdict_part


def test_a_small_p_is_never_shown_as_no_evidence():
    linearity = pd.DataFrame(
        {
            "region": ["a", "b", "c"],
            "verdict": ["linear", "linear", "nonlinear"],
            "p": [0.4, 0.0002, 0.0002],
            "error_drop": [-0.01, -0.01, 0.2],
        }
    ).assign(nonlinear_share=0.02, held_out_r_order1=0.8, held_out_r_order2=0.8)
    shown = verdict_part(linearity).frame["Verdict"]
    assert [text.split(":")[0] for text in shown] == [
        "no evidence of nonlinearity",
        "unconfirmed",
        "nonlinear",
    ]
