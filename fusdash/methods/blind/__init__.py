"""What the blind deconvolution methods share: their estimate, its checks and its presentation."""

from fusdash.methods.blind.estimate import ArtifactSource, BlindEstimate, TaskSource, standardise
from fusdash.methods.blind.findings import MEASURES, blind_findings

__all__ = ["MEASURES", "ArtifactSource", "BlindEstimate", "TaskSource", "blind_findings", "standardise"]
