"""fusdash: a workbench for functional ultrasound.

The names in `__all__` are the public interface and are kept in every release. All submodules are private.
"""

from pathlib import Path as _Path

from fusdash._version import VERSION as __version__
from fusdash.export.notebook import result_figure as _result_figure
from fusdash.io import load
from fusdash.methods.runner import run, transform
from fusdash.model import Events, InputError, Recording, Regressor, Result, Roi
from fusdash.studies.scripting import run_study

# In a checkout, layouts/ and callbacks/ lie beside this package; the wheel puts them inside it.
if not (_Path(__file__).parent / "layouts").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

# The model lies below the code that draws, and so cannot import it.
Result._draw = _result_figure

__all__ = [
    "Events",
    "InputError",
    "Recording",
    "Regressor",
    "Result",
    "Roi",
    "__version__",
    "load",
    "run",
    "run_study",
    "transform",
]
