"""Generates the reference from the docstrings and the commands, and links public names to it."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

import typer
from contents import toctree
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

from channel_gym import ProblemLike, jax
from channel_gym.cli import app as command_line
from channel_gym.cli import grouped

_PACKAGES = ("envs", "baselines", "theory", "solvers", "evaluation", "traces", "agents", "jax")
MODULES = ["channel_gym", *(f"channel_gym.{name}" for name in _PACKAGES)]
PUBLIC = {
    name: f"{module}.{name}"
    for module in MODULES[:-1]
    for name in importlib.import_module(module).__all__
}
IN_JAX = {name: f"channel_gym.jax.{name}" for name in jax.__all__}  # one of them is torch's too
COMMANDS = typer.main.get_command(command_line).commands
_CONSTANTS_HOMES = ("tasks", "problem", "benchmark.protocol", "agents.settings")
_MET_AS_ATTRIBUTES = {
    "channel_gym.envs": "channel_gym.models.layout.Layout",
    "channel_gym.evaluation": "channel_gym.traces.advice.Advice",
}
_FOREIGN_BASES = "Env, VectorEnv, Wrapper, RecordConstructorArgs, tuple, BaseException"


def _comment_on(constant: str) -> list[str]:
    """Autodoc would look for it in the module that exports it, and not where it is defined."""
    homes = (ModuleAnalyzer.for_module(f"channel_gym.{each}") for each in _CONSTANTS_HOMES)
    comments = (home.find_attr_docs().get(("", constant)) for home in homes)
    return [f"   {line}" for line in next(filter(None, comments))]


def _name_problem_like(value: Any) -> None:
    """`autodoc_type_aliases` sees only annotations that are strings."""
    for _, each in [("", value), *inspect.getmembers(value, inspect.isroutine)]:
        hints = getattr(each, "__annotations__", {})
        hints.update({name: "ProblemLike" for name, hint in hints.items() if hint is ProblemLike})


def _module_page(name: str) -> str:
    module = importlib.import_module(name)
    lines = [name, "=" * len(name), "", f".. automodule:: {name}", ""]
    index = (Path(__file__).parents[1] / "reference" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"`(\w+)", index.partition(f"## `{name}`\n")[2])
    for member in sorted(module.__all__, key=listed.index):
        value = getattr(module, member)
        _name_problem_like(value)
        if inspect.isclass(value):
            lines += [f".. autoclass:: {member}", "   :members:"]
            lines += [f"   :inherited-members: {_FOREIGN_BASES}", ""]
        elif inspect.isfunction(value):
            lines += [f".. autofunction:: {member}", ""]
        else:
            lines += [f".. py:data:: {member}", "", *_comment_on(member), ""]
    if name in _MET_AS_ATTRIBUTES:
        lines += [f".. autoclass:: {_MET_AS_ATTRIBUTES[name]}", "   :members:", ""]
    return "\n".join(lines)


def _command_page(name: str, command: Any) -> str:
    context = typer.Context(command, info_name=f"channel-gym {name}")
    usage = command.get_usage(context).removeprefix("Usage: ")
    lines = [f"# channel-gym {name}", "", command.help, "", "```text", usage, "```", ""]
    lines += ["## Examples", "", "```sh", inspect.cleandoc(command.epilog), "```", ""]
    for title, records in grouped(command, context).items():
        lines += [f"## {title}", "", "| Option | Meaning |", "|---|---|"]
        lines += [f"| `{flag}` | {text} |".replace("[", r"\[") for flag, text in records] + [""]
    return "\n".join(lines)


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, "reference", "generated")
    folder.mkdir(exist_ok=True)
    pages = {f"{name}.rst": _module_page(name) for name in MODULES}
    pages |= {f"{name}.md": _command_page(name, each) for name, each in COMMANDS.items()}
    for name, text in pages.items():
        (folder / name).write_text(text, encoding="utf-8")


def _list_pages(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "reference/api":
        source[0] += toctree([f"generated/{each}" for each in MODULES])
    elif name == "reference/commands":
        source[0] += toctree([f"generated/{each}" for each in COMMANDS])
        link = rf"\| `({'|'.join(COMMANDS)})\b([^`]*)` \|"
        source[0] = re.sub(link, r"| [`\1\2`](generated/\1.md) |", source[0], count=len(COMMANDS))


def _is_about_jax(node: nodes.Element) -> bool:
    """Whether the title of any section around it says so."""
    is_here = isinstance(node, nodes.section) and "jax" in node[0].astext().lower()
    return is_here or (node.parent is not None and _is_about_jax(node.parent))


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """A plain word such as `train` may mean a command or an extra, so only the index links it."""
    for code in list(tree.findall(nodes.literal)):
        name = code.astext().partition("(")[0]
        is_clear = not (name.isalpha() and name.islower()) or app.env.docname == "reference/api"
        is_linked = isinstance(code.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        names = IN_JAX if name in IN_JAX and _is_about_jax(code) else PUBLIC
        if name in names and is_clear and not is_linked:
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=names[name])
            code.replace_self(link)
            link.append(code)


def _is_internal(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> bool | None:
    return (inspect.getdoc(member) or "").startswith("Internal:") or None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("source-read", _list_pages)
    app.connect("doctree-read", _link_names)
