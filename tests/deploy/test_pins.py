"""The pinned versions, from which the image and the Makefile install."""

import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.networks import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def pins_in(file_name):
    """Return the version of each package that is pinned for this Python."""
    lines = (ROOT / "deploy" / file_name).read_text().splitlines()
    pins = (Requirement(line.rstrip("\\")) for line in lines if line[0].isalnum())
    return {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate()
    }


def test_every_dependency_is_pinned_at_a_version_that_it_allows():
    for file_name, declared in (
        ("requirements.txt", PROJECT["dependencies"]),
        ("requirements-dev.txt", PROJECT["optional-dependencies"]["dev"]),
    ):
        pins = pins_in(file_name)
        for requirement in map(Requirement, declared):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier, "make pins"


def test_the_tests_run_on_the_versions_that_the_image_has():
    image, development = pins_in("requirements.txt"), pins_in("requirements-dev.txt")
    assert {name: development.get(name, version) for name, version in image.items()} == image


def test_the_demo_needs_no_development_tool():
    assert not {"cvxpy", "mypy", "playwright", "pytest"} & set(pins_in("requirements.txt"))
