"""Print each requirement of the package and its extras at the oldest version that it allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["plot"], *extras["dask"], *extras["parquet"]]:
    print(requirement.replace(">=", "=="))
