"""Every name, argument and flag of a release still works as it was called.

`released/` has a list for each release. Write the next one with
``python -m tests.accessor.test_released > tests/accessor/released/<version>.json``.
"""

import argparse
import inspect
import json
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import xarray as xr

import xfpca
from xfpca._cli.parser import build_parser

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))


def arguments(member):
    """Each parameter: "a" is required, "a=" optional, and "*a" can only be given by name."""
    if not (inspect.isroutine(member) or inspect.isclass(member)) or (
        inspect.isclass(member) and issubclass(member, Exception | xfpca.Model | xfpca.LocalFit)
    ):
        return []
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "..."}
    return [
        marks.get(each.kind.name, "") + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(member).parameters.values()
        if each.name != "self"
    ]


def python_names():
    ds = xfpca.datasets.simulate(40).isel(depth=slice(9, None, 10))
    model = ds.fpca.fit((20, 200), n_basis=6, prior=xfpca.Global(), calibrate=False)
    owners = {
        "xfpca": xfpca,
        "xfpca.datasets": xfpca.datasets,
        "ds.fpca": type(ds.fpca),
        "array.fpca": type(xr.DataArray(0).fpca),
        "ds.fpca.plot": type(ds.fpca.plot),
        "model": xfpca.Model,
        "model.plot": type(model.plot),
        "local": xfpca.LocalFit,
    }
    return {
        f"{prefix}.{name}": arguments(getattr(owner, name))
        for prefix, owner in owners.items()
        for name in getattr(owner, "__all__", dir(owner))
        if not name.startswith("_")
    }


def flags():
    """Each flag of each command, with how many values it takes and which."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"xfpca {name} {flag}": [f"takes {action.nargs}", *map(str, action.choices or ())]
        + ["optional"] * (not action.required)
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


@pytest.fixture(scope="module")
def today():
    return python_names()


def test_the_lists_are_found():
    assert RELEASES


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_released_calls_still_bind(path, today):
    for name, before in json.loads(path.read_text())["python"].items():
        assert name in today
        now = today[name]
        positional = [each.rstrip("=") for each in before if each[0] != "*"]
        assert [each.rstrip("=") for each in now[: len(positional)]] == positional, name
        assert {each.strip("*=") for each in before} <= {each.strip("*=") for each in now}, name
        required = [{each.lstrip("*") for each in one if each[-1] != "="} for one in (before, now)]
        assert required[1] - {each[2:] for each in now if each[:2] == "**"} <= required[0], name


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_released_flags_are_still_taken(path):
    now = flags()
    for flag, before in json.loads(path.read_text())["flags"].items():
        assert set(before) <= set(now.get(flag, ())), flag


def test_the_version_is_the_packages_and_has_its_changes_listed():
    root = Path(__file__).parents[2]
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert f"\n## {version}" in (root / "CHANGELOG.md").read_text(encoding="utf-8")
    assert xfpca.__version__ == metadata.version("xfpca")


if __name__ == "__main__":
    parts = {"python": python_names(), "flags": flags()}
    rows = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps({k: v})[1:-1]}" for k, v in names.items())
        for part, names in parts.items()
    )
    print("{" + "\n},\n".join(rows) + "\n}}")
