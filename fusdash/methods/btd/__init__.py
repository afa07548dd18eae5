"""Blind deconvolution by block-term decomposition (Erol et al. 2022)."""

from fusdash.methods.base import Method
from fusdash.methods.blind.findings import MEASURES
from fusdash.methods.btd.analysis import analyse
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.methods.citations import EROL_2022
from fusdash.methods.region_tables import map_with_hrfs

METHOD = Method(
    name="btd",
    title="Blind deconvolution (BTD)",
    question="What drove these regions, and through which HRFs, without looking at the stimulus?",
    parameters=BtdParameters,
    min_regions=2,
    presets={"published": {"algorithm": "tensor"}},
    analyse=analyse,
    measures=MEASURES,
    joins_runs=True,
    next_steps=map_with_hrfs,
    citations=(EROL_2022,),
)
