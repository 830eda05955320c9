"""Files with the category codes of format 3 go on with the same streams."""

import pytest
from version_3_labels import FOLDER, SAVED, table

from skqcd import load

# As the release that wrote the files printed them.
STREAMS = {
    "paid": ["false", "true"],
    "flag": ["False", "True"],
    "dose": ["0.10000000149011612", "0.20000000298023224"],
    "shard": ["1152921504606846976", "2305843009213693952"],
    "agent": ["007", "008"],
}


def as_read_from_a_file(X):
    return X.assign(
        paid=X.paid == "true",
        flag=X.flag == "True",
        dose=X.dose.astype(float).round(1),
        agent=X.agent.astype(int),
    )


@pytest.mark.parametrize("convert", [lambda X: X, as_read_from_a_file])
@pytest.mark.parametrize("name", SAVED)
def test_old_categories_go_on_in_any_dtype(name, convert):
    rest = table()[SAVED[name][0] :]
    detector = load(FOLDER / f"{name}.skqcd").partial_fit(convert(rest[:-50]))
    streams = dict(STREAMS)
    if name == "labels_warming":  # Its streams are named only now, and so exactly.
        streams["shard"] = [2**60, 2**61 + 1]
    assert detector.streams_.tolist() == [
        f"{column}={one}"
        for column, some in streams.items()
        for one in [*some, "other"]
    ]
    assert detector.alarms_.empty
    alarms = detector.update_predict(convert(rest[-50:].assign(agent="009")))
    assert alarms.streams.iloc[0][0].startswith("agent=")
