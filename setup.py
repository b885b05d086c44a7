"""The list of packages, which pyproject.toml cannot derive when they lie in several folders."""

from setuptools import find_packages, setup

FOLDERS = {"sbpfdec": "framework"} | {
    f"sbpfdec.{name}": name
    for name in ("callbacks", "equations", "examples", "meshes", "operators", "timeintegrators")
}

setup(
    package_dir=FOLDERS,
    packages=[
        name
        for package, folder in FOLDERS.items()
        for name in (package, *(f"{package}.{inner}" for inner in find_packages(folder)))
    ],
)
