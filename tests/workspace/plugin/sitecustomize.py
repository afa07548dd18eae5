"""Python runs this at start-up when its folder is on PYTHONPATH. It shows the probe to job processes."""

from pathlib import Path

from fusdash import methods
from fusdash.methods import registry

methods.__path__.append(str(Path(__file__).parent))
registry.METHOD_MODULES["probe"] = "probe"
