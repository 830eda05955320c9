"""Redraw the pictures in docs/images, by running the guides and the examples.

Usage: python docs/draw.py DATA_FOLDER
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
#: Each example, with the files that it reads from the data folder.
EXAMPLES = {
    "quickstart.py": [],
    "service_metric.py": ["nab/rds_cpu_utilization_cc0c53.csv"],
    "outbreak.py": ["surveillance/salmNewport.csv"],
    "deaths.py": ["surveillance/momo.csv", "surveillance/more/momo_population.csv"],
    "sensor_fault.py": ["skab/other_6.csv"],
    "paper/one_stream.py": [],
    "paper/three_streams.py": [],
    "paper/covid.py": ["covid/jhu_confirmed_AL_PA_MO.csv"],
}


def main(data: Path) -> None:
    commands = [
        [DOCS.parent / "examples" / script, *(data / file for file in files)]
        for script, files in EXAMPLES.items()
    ]
    for guide in sorted(DOCS.glob("guides/*.md")):
        blocks = re.findall(r"```python\n(.*?)```", guide.read_text("utf-8"), re.DOTALL)
        commands.append(["-c", "\n".join(blocks)])
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            subprocess.run([sys.executable, *command], cwd=folder, check=True)
        for picture in DOCS.glob("images/*.png"):
            shutil.copy(Path(folder, picture.name), picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
