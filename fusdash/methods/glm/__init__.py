"""The general linear model: a z map of a contrast, with false discoveries controlled."""

from fusdash.methods.base import IMAGE_KINDS, Method
from fusdash.methods.glm.analysis import GlmParameters, analyse

METHOD = Method(
    name="glm",
    title="GLM activation map",
    question="Which pixels respond to the stimulus, or more to one condition than to another?",
    parameters=GlmParameters,
    kinds=IMAGE_KINDS,
    needs_events=True,
    analyse=analyse,
    citations=(
        "Friston KJ, Holmes AP, Worsley KJ, Poline JP, Frith CD, Frackowiak RSJ (1994). Statistical "
        "parametric maps in functional imaging: a general linear approach. Human Brain Mapping 2, 189-210.",
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society B 57, 289-300.",
    ),
)
