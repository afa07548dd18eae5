import numpy as np
import pytest

from fusdash.io import open_recording
from tests.io import damage


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_seeded_damage_gives_a_recording_or_an_input_error(tmp_path):
    rng = np.random.default_rng(0)
    for paths in damage.sample_files(tmp_path).values():
        assert open_recording(paths, damage.OPTIONS).sample_count > 1
        original = paths[0].read_bytes()
        for _ in range(6):
            paths[0].write_bytes(damage.damaged(original, rng))
            damage.read_or_refuse(paths)
        paths[0].write_bytes(original)
