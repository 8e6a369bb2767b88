"""Every public name is documented in full, and its example gives the output that it shows."""

import ast
import doctest
import importlib
import inspect
import re
from functools import cached_property

import pytest
from support import ROOT

from channel_gym import jax
from channel_gym.models.layout import Layout
from channel_gym.traces.advice import Advice

PACKAGES = ["", ".envs", ".baselines", ".theory", ".solvers", ".evaluation", ".traces", ".agents"]

MODULES = [importlib.import_module(f"channel_gym{package}") for package in PACKAGES]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC |= {f"jax-{name}": getattr(jax, name) for name in jax.__all__}  # one name is torch's too
CALLABLES = {
    name: value
    # Users meet these two as a policy's `layout` and a comparison's `advice`.
    for name, value in (PUBLIC | {"Layout": Layout, "Advice": Advice}).items()
    if inspect.isclass(value) or inspect.isfunction(value)
}


def documented_members():
    """The methods and properties that the reference shows, inherited ones included."""
    parents = {x for each in CALLABLES.values() if inspect.isclass(each) for x in each.__mro__}
    for kind in (each for each in parents if each.__module__.startswith("channel_gym")):
        for name, member in vars(kind).items():
            if isinstance(member, classmethod | staticmethod):
                member = member.__func__
            is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
            text = member.__doc__ if is_code and not name.startswith("_") else None
            if text and not text.startswith("Internal:"):
                yield f"{kind.__name__}.{name}", member


DOCUMENTED = dict(sorted((CALLABLES | dict(documented_members())).items()))


def docstring(name):
    """Its own, since `inspect.getdoc` would fall back on that of a parent class."""
    return inspect.cleandoc(DOCUMENTED[name].__doc__ or "")


def section(name, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", docstring(name), re.MULTILINE)
    return found[1] if found else ""


def entries(name, title):
    return re.findall(r"^    \**(\w+): ", section(name, title), re.MULTILINE)


def is_accessor(name):
    """A plain method needs no sections."""
    return "." in name and not section(name, "(?:Args|Returns)")


def test_every_parameter_is_described_in_order():
    for name, value in DOCUMENTED.items():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        if callable(value) and not (is_error or is_accessor(name)):
            names = inspect.signature(value).parameters
            parameters = [x for x in names if x not in ("self", "cls") and x[0] != "_"]
            is_result = inspect.isclass(value) and not section(name, "Args")
            assert entries(name, "Attributes" if is_result else "Args") == parameters, name


def test_what_is_returned_is_described():
    for name, value in DOCUMENTED.items():
        if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
            assert is_accessor(name) or section(name, "Returns"), name


def test_no_description_is_taken_for_a_type():
    """In these first lines, Sphinx reads whatever precedes a colon as the name of a type."""
    for name, value in DOCUMENTED.items():
        text = section(name, "Returns") if callable(value) else docstring(name)
        assert ":" not in text.partition("\n")[0], name


def test_every_function_and_class_has_an_example():
    assert [name for name in CALLABLES if ">>> " not in section(name, "Example")] == []


def test_every_constant_has_a_comment_for_the_reference():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "channel_gym").rglob("*.py"))
    for name in PUBLIC.keys() - CALLABLES.keys():
        assert re.search(rf"^#: .*\n{name}\b", source, re.MULTILINE), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*so it is a baseline and no entry")
@pytest.mark.parametrize("name", [name for name in DOCUMENTED if ">>> " in docstring(name)])
def test_the_example_gives_the_output_that_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # It starts with no names, so it has to import what it uses.
    test = doctest.DocTestParser().get_doctest(
        docstring(name), {"__name__": "example"}, name, "", 0
    )
    for example in test.examples:
        ast.parse(example.source)  # even if it is skipped
    report = []
    doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not report, "".join(report)
