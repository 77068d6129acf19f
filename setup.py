"""Hand the metadata in settings.ini to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

# With no default section, [DEFAULT] does not leak its keys into [extras].
ini = ConfigParser(default_section="", interpolation=None)
ini.read(Path(__file__).parent / "settings.ini", encoding="utf-8")
settings, extras = ini["DEFAULT"], ini["extras"]


def expand(requirements: str) -> list[str]:
    found = []
    for line in requirements.split():
        found += expand(extras[line[1:-1]]) if line.startswith("[") else [line]
    return list(dict.fromkeys(found))


setup(
    description=settings["description"],
    author=settings["author"],
    license=settings["license"],
    keywords=settings["keywords"].split(),
    python_requires=">=" + settings["min_python"],
    install_requires=expand(settings["requirements"]),
    extras_require={name: expand(lines) for name, lines in extras.items()},
    packages=find_packages(include=[settings["lib_name"], settings["lib_name"] + ".*"]),
    package_dir={"": "."},
    package_data={settings["lib_name"]: ["py.typed", "_data/*"]},
)
