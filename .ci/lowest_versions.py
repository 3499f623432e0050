"""Print, as constraints for pip, the lowest version of each package that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
del extras["dev"], extras["docs"]  # tools, which no user of the library needs
for requirements in (project["dependencies"], *extras.values()):
    for requirement in requirements:
        if requirement.startswith("distsvd["):
            continue
        if not re.fullmatch(r"[\w.-]+>=[\d.]+", requirement):
            raise SystemExit(f"{requirement} does not have the form name>=version")
        print(requirement.replace(">=", "=="))
