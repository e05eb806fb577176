"""A program written against a release keeps working."""

import importlib
import inspect
from functools import reduce
from pathlib import Path

import pytest
from interface import arguments, flags

from tiebout.cli.parser import build_parser

RELEASES = sorted((Path(__file__).parents[1] / "support" / "released").glob("*.txt"))


def recorded(release):
    return {path: words for path, *words in map(str.split, release.read_text().splitlines())}


def positional(words):
    star = next((k for k, word in enumerate(words) if word.startswith("*")), len(words))
    return [word.rstrip("=") for word in words[:star]]


def accepts(new, old):
    """Whether every call that fitted the arguments `old` fits `new`."""
    keeps_order = positional(new)[: len(positional(old))] == positional(old)
    takes_any = any(word.startswith("**") for word in new)
    keywords = [word for word in old if not word.startswith("*")]
    keeps_names = all(takes_any or word in new or f"{word}=" in new for word in keywords)
    required = [word for word in new if not word.startswith("*") and not word.endswith("=")]
    return keeps_order and keeps_names and set(required) <= set(old)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_keep_their_paths_and_arguments(release):
    names = {path: old for path, old in recorded(release).items() if ":" in path}
    assert len(names) > 200
    for path, old in names.items():
        module, _, name = path.partition(":")
        owner, *members = name.split(".")
        thing = getattr(importlib.import_module(module), owner)
        thing = reduce(inspect.getattr_static, members, thing)
        assert not old or accepts(arguments(thing), old), path


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_flags_stay(release):
    now = flags(build_parser())
    for command, old in recorded(release).items():
        assert ":" in command or set(old) <= set(now[command]), command


@pytest.mark.parametrize("new", ["b a c=", "a b c", "a b", "a b c= * d", "a * b c="])
def test_a_breaking_change_is_seen(new):
    assert accepts(["a", "b", "c=", "*", "d="], ["a", "b", "c="])
    assert not accepts(new.split(), ["a", "b", "c="])
