import pytest

from fusdash.layouts.forms import typed_parameters
from fusdash.layouts.widgets import as_text
from fusdash.methods.registry import METHOD_MODULES, find_operation
from fusdash.methods.settings import describe_settings
from fusdash.model import InputError


@pytest.mark.parametrize("name", [*METHOD_MODULES, "clean"])
def test_a_form_that_is_left_as_it_opens_gives_the_defaults(name):
    operation = find_operation(name)
    typed = {
        setting.name: as_text(setting.default) or None
        for setting in describe_settings(operation.parameters)
        if setting.kind != "bool" and not setting.options
    }
    assert typed_parameters(operation, typed) == operation.parameters()


def test_a_typing_mistake_names_the_field_as_the_form_does():
    with pytest.raises(InputError, match=r"^Lag is 'soon'"):
        typed_parameters(find_operation("correlation"), {"lag_s": "soon"})
