"""Write tests/fixtures/release from a checkout of the release, commit e5126d5.

    PYTHONPATH=<that checkout> python tests/release/record_release.py

Never run it on later code: the fixtures would then agree with any change.
"""

import json
import subprocess
import warnings
from pathlib import Path

from release_cases import FIXTURES, alarm_cases, saved_cases
from release_names import public_attributes, public_names

import skqcd

RELEASE = "e5126d5"


def write(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(one)}" for key, one in entries.items()]
    (FIXTURES / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    folder = Path(skqcd.__file__).parent
    describe = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    commit = subprocess.check_output(describe, cwd=folder, text=True).strip()
    if not commit.startswith(RELEASE) or commit.endswith("dirty"):
        raise SystemExit(f"{folder} is at {commit}. Put {RELEASE} on PYTHONPATH.")
    warnings.simplefilter("ignore", skqcd.exceptions.SkqcdWarning)
    write("names", public_names())
    write("attributes", public_attributes())
    write("alarms", {name: c.finish(c.started()) for name, c in alarm_cases().items()})
    outcomes = {}
    for name, case in saved_cases().items():
        skqcd.save(case.started(), FIXTURES / f"{name}.skqcd")
        outcomes[name] = case.finish(skqcd.load(FIXTURES / f"{name}.skqcd"))
    write("saved", outcomes)


if __name__ == "__main__":
    main()
