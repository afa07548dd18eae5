import numpy as np

from fusdash import Recording, Regressor
from fusdash.workspace import Workspace


def test_removed_regressors_come_back_even_where_their_name_was_used_again(tmp_path):
    def speed(value):
        return Regressor("speed", np.arange(20.0) + value, np.arange(20.0))

    recordings = Workspace(tmp_path / "workspace").space().recordings
    recording_id = recordings.add(Recording(data=np.eye(20, 2), rate_hz=1, regressors=[speed(0)]))
    for value in (1, 2):
        recordings.remove_regressors(recording_id, ["speed"])
        assert recordings.add_regressors(recording_id, [speed(value)]) == ["speed"]
    assert [one.values[0] for one in recordings.open(recording_id).regressors] == [2]
    assert recordings.removed_regressors(recording_id) == ["speed", "speed"]

    recordings.restore_regressors(recording_id)
    found = {one.name: one.values[0] for one in recordings.open(recording_id).regressors}
    assert found == {"speed": 0, "speed 2": 1, "speed 3": 2}
    assert recordings.removed_regressors(recording_id) == []
