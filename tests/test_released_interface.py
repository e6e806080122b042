"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest
from support import interface

import xarray_plink as xp

RELEASES = sorted((Path(__file__).parent / "released").glob("interface-*.json"))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_name_argument_variable_and_flag_is_kept(path):
    released, current = json.loads(path.read_text()), interface.describe()
    for part in ("arguments", "defaults", "results"):
        for name, facts in released[part].items():
            assert facts.items() <= current[part][name].items(), (part, name)
    for name, defaults in released["defaults"].items():
        added = {
            key: value for key, value in current["defaults"][name].items() if key not in defaults
        }
        assert "required" not in added.values()
        assert all(current["arguments"][name][key] == "by keyword" for key in added)
    for command, flags in released["flags"].items():
        for flag, choices in flags.items():
            assert set(choices.split()) <= set(current["flags"][command][flag].split()), flag
    assert issubclass(xp.FormatError, ValueError)
