"""What the blind deconvolution methods share: their estimate, its checks and its presentation."""

from fusdash.methods.blind.estimate import ArtifactSource, BlindEstimate, TaskSource, standardise
from fusdash.methods.blind.findings import blind_findings

__all__ = ["ArtifactSource", "BlindEstimate", "TaskSource", "blind_findings", "standardise"]
