"""Write a release's folder in tests/fixtures/release, from a checkout of it.

    PYTHONPATH=<that checkout> python tests/release/record_release.py

It refuses any other code: the fixtures would then agree with any change.
"""

import json
import subprocess
import warnings
from pathlib import Path

from release_cases import FIXTURES, RELEASES, cases, shown
from release_names import public_attributes, public_names

import skqcd


def imported_release():
    folder = Path(skqcd.__file__).parent
    describe = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    commit = subprocess.check_output(describe, cwd=folder, text=True).strip()
    if commit[:7] not in RELEASES or commit.endswith("dirty"):
        raise SystemExit(
            f"{folder} is at {commit}. Put one of {RELEASES} on PYTHONPATH."
        )
    return commit[:7]


def main():
    release = imported_release()
    folder = FIXTURES / release
    folder.mkdir(exist_ok=True)

    def write(name, entries):
        lines = [f"{json.dumps(key)}: {json.dumps(v)}" for key, v in entries.items()]
        if lines:
            (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    def reopened(name, case):
        skqcd.save(case.started(), folder / f"{name}.skqcd")
        return skqcd.load(folder / f"{name}.skqcd")

    warnings.simplefilter("ignore", skqcd.exceptions.SkqcdWarning)
    write("names", public_names())
    write("attributes", public_attributes())
    results = {
        "alarm": lambda name, case: case.finish(case.started()),
        "table": lambda name, case: case.tables(),
        "saved": lambda name, case: case.finish(reopened(name, case)),
        "learned": lambda name, case: shown(reopened(name, case)),
        "live": lambda name, case: case.record(reopened(name, case)),
    }
    for kind, result in results.items():
        write(kind, {name: result(name, c) for name, c in cases(release, kind).items()})


if __name__ == "__main__":
    main()
