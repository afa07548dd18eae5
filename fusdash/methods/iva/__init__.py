"""Blind recovery of independent event trains and their HRFs, by independent vector analysis (Tao 2022)."""

from fusdash.methods.base import Method
from fusdash.methods.blind.findings import MEASURES
from fusdash.methods.citations import TAO_2022
from fusdash.methods.iva.analysis import analyse
from fusdash.methods.iva.parameters import PUBLISHED, IvaParameters
from fusdash.methods.region_tables import map_with_hrfs

METHOD = Method(
    name="iva",
    title="Independent vector analysis (IVA)",
    question="Which independent trains of events drive these regions, when, and through which HRFs?",
    parameters=IvaParameters,
    min_regions=2,
    presets={"published": PUBLISHED},
    analyse=analyse,
    measures=MEASURES,
    joins_runs=True,
    next_steps=map_with_hrfs,
    citations=(TAO_2022,),
)
