"""The manual and the scripts keep running."""

import csv
import importlib
import re
import shlex
import sys

import numpy as np
import pytest
import typer
from PIL import Image
from support import ROOT, assert_within

from channel_gym import SUITES, TASKS, Problem, theory
from channel_gym.cli import app
from channel_gym.evaluation import BUDGET, Entry, Estimate, benchmark, evaluate, leaderboard

PATHS = [*ROOT.glob("*.md"), ROOT / "docs" / "index.md", *(ROOT / "docs").glob("*/*.md")]
PAGES = {path.relative_to(ROOT).as_posix().removeprefix("docs/"): path for path in sorted(PATHS)}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.fixture
def script(monkeypatch):
    for folder in ("agents", "baselines", "docs"):
        monkeypatch.syspath_prepend(ROOT / folder)
    return importlib.import_module


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run(page, tmp_path, monkeypatch, least_effort):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        brief = re.sub(r"(learn\(|steps=)\d+_000(_000)?", r"\g<1>4_096", block)
        exec(compile(brief, page, "exec"), namespace)
    assert len(namespace) > 1


def assert_commands_parse(lines):
    commands = typer.main.get_command(app).commands
    for line in lines.splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "channel-gym" and words != ["--version"]:
            commands[words[0]].make_context(words[0], words[1:])
        elif program == "python" and words[0].endswith(".py"):
            assert (ROOT / words[0]).exists()
        elif program == "make":
            assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text(encoding="utf-8")


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse_and_links_resolve(page):
    assert_commands_parse("".join(blocks(page, "sh")))
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = PAGES[page].parent / link if link else PAGES[page]
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize("command", ["compare", "train", "evaluate", "solve", "fit"])
def test_help_is_in_groups_and_ends_with_examples(cli, command):
    options, examples = cli(f"{command} --help").split("\nExamples:\n")
    assert f"channel-gym {command}" in examples
    assert_commands_parse(examples)
    for parameter in typer.main.get_command(app).commands[command].params:
        assert parameter.opts[0] in options.lower()
    if command == "compare":
        assert options.index("--agents") < options.index("--task") < options.index("--threshold")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("ppo", "ppo"),
        ("dqn", "dqn"),
        ("recurrent_ppo", "recurrent-ppo"),
        ("other_library", "q-learning"),
    ],
)
def test_the_training_scripts_run(name, row, capsys, least_effort):
    source = re.sub(
        r"STEPS = .*", "STEPS = 4096", (ROOT / "agents" / f"{name}.py").read_text(encoding="utf-8")
    )
    exec(source.replace("(env, {", "(env, steps=1, policies={"), {})
    assert re.search(rf"^{row} +-?\d\.\d+", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.slow
def test_the_fixed_pattern_script_runs(capsys, least_effort):
    source = (ROOT / "agents" / "fixed_pattern.py").read_text(encoding="utf-8")
    exec(source.replace("2**20", "8192").replace("(0.75, 0.85, 0.95)", "[0.85]"), {})
    assert re.search(r"dqn -?0\.\d+ .* optimum 0\.7000 to 0\.7000", capsys.readouterr().out)


@pytest.mark.slow
def test_the_probe_script_runs(capsys):
    source = (ROOT / "agents" / "probe.py").read_text(encoding="utf-8")
    exec(source.replace("2**21", "8192").replace("256, 1_000, 200", "32, 300, 100"), {})
    shares = re.findall(r"trained: (\S+) ±", capsys.readouterr().out)
    assert [0.3 < float(share) < 1 for share in shares] == [True, True]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The budget")
def test_the_examples_that_take_minutes_run_on_a_small_budget(
    tmp_path, monkeypatch, capsys, least_effort
):
    def briefly(train, tasks=("order-3",), **options):
        tasks = {"noisy": tasks["noisy"]} if isinstance(tasks, dict) else tasks[:1]
        small = {"seeds": 1, "budget": 4_096, "workers": 1, "folder": None}
        return benchmark(train, tasks=tasks, **options | small)

    monkeypatch.setattr("channel_gym.evaluation.benchmark", briefly)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__", "Averages": "gru"}
    for page in ("README.md", *(f"benchmark/{x}.md" for x in ("ladders", "recurrent", "entering"))):
        [block] = blocks(page, "py")
        exec(block, namespace)
    assert "Verdict" in capsys.readouterr().out
    assert namespace["entry"].tasks == ("noisy",)


@pytest.mark.slow
def test_the_guide_to_jax_leads_to_an_entry(tmp_path, monkeypatch, least_effort):
    monkeypatch.setattr("channel_gym.jax.recurrent.DEFAULT_STEPS", 2_048)
    monkeypatch.chdir(tmp_path)
    code = "".join(blocks("benchmark/jax.md", "py"))
    exec(code.replace("2**21", "2_048").replace("range(5)", "range(2)"), {"__name__": "guide"})
    assert Entry.load("jax-lstm.json").gains.shape == (2, 1)


@pytest.mark.slow
def test_the_published_tables_are_those_of_the_committed_results(script):
    tables = script("summaries")
    entries = tables.load_entries()
    assert {(each.budget, each.seeds, each.tasks) for each in entries} == {
        (BUDGET, (0, 1, 2, 3, 4), tuple(TASKS))
    }
    ladders = tables.load_ladders()
    assert {(each.budget, each.seeds, each.tasks) for each in ladders} == {
        (2**21, (0, 1, 2, 3, 4), tuple(SUITES["ladders-v2"]))
    }
    assert not any(run.warnings for each in ladders for run in each.runs)
    assert list(script("update_tables").updated_pages()) == [], "run `make tables`"


@pytest.mark.parametrize("suite", ["ladders", "ladders-v2"])
def test_the_learner_without_memory_does_not_pass_the_floor(suite):
    entry = leaderboard(suite)["no-memory"]
    for run in entry.runs:
        gain = Estimate.of(np.array(run.gains))
        assert gain.value < entry.reference(run.task).floor + 2 * gain.halfwidth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "learner", "task"),
    [("beliefs", "dqn", "regular"), ("memory", "recurrent-ppo", "paper-8-event")],
)
def test_a_committed_agent_earns_what_its_entry_says(script, tmp_path, track, learner, task):
    entry = leaderboard("standard", track)[learner]
    policy = script("watch").load_agent(track, learner, task)
    assert_within(evaluate(policy, task, steps=200_000).gain, np.median(entry.on([task]).gains))
    script("watch").film(policy, task, tmp_path / "film.gif", frames=3)
    assert Image.open(tmp_path / "film.gif").n_frames > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The budget")
def test_the_benchmarks_scripts_run(script, tmp_path, monkeypatch, least_effort):
    monkeypatch.chdir(tmp_path)
    flags = "--tasks paper-2 --seeds 1 --budget 4096 --workers 1 --results ."
    monkeypatch.setattr(sys, "argv", ["leaderboard.py", *flags.split()])
    script("leaderboard").main()
    assert len(list(tmp_path.glob("*/paper-2.npz"))) == 4
    flags = flags.replace("paper-2", "timer-5") + " --learners lru control"
    monkeypatch.setattr(sys, "argv", ["ladders.py", *flags.split()])
    with pytest.warns(UserWarning, match="control does not act on"):
        script("ladders").main()
    assert Entry.load(tmp_path / "memory-lru.json").tasks == ("timer-5",)
    options = {"tasks": ["paper-2"], "seeds": 1, "budget": 1_280}
    entry = benchmark(script("enter_qrdqn").train, track="beliefs", **options)
    assert [(run.steps, run.on_track) for run in entry.runs] == [(1_280, True)]


@pytest.mark.slow
def test_a_row_of_table_1_is_reproduced(script):
    row = script("table1").table_row(0.4, 7, 0.02426, 0.00071, 0.0416)
    # A separate implementation gave 0.02435, with a standard error of 0.00007.
    assert row["gap_at_published_cost"] == pytest.approx(0.02435, abs=4 * 0.00009)
    with (ROOT / "baselines" / "results" / "table1.csv").open() as file:
        [stored] = (
            r for r in csv.DictReader(file) if (r["availability"], r["n_channels"]) == ("0.4", "7")
        )
    assert row["gap"] == pytest.approx(float(stored["gap"]), abs=row["halfwidth"])


@pytest.mark.slow
def test_the_search_for_counterexamples_can_tell_true_from_false(script, monkeypatch):
    conjectures = script("conjectures")
    monkeypatch.setattr(conjectures, "AVAILABILITIES", (0.4,))
    assert all(excess <= doubt for _, excess, doubt in conjectures.pi_star_is_optimal())
    monkeypatch.setattr(conjectures, "grid", lambda *_, **__: [Problem()])
    _, excess, doubt = next(conjectures.cool_off_is_optimal_for_three())
    assert excess > doubt
    # Were the theorem false, and its bound too low, the solver would still contradict it.
    monkeypatch.setattr(theory, "upper_bounds", lambda model, dt: {"false": model.availability})
    conjectures.optimum.cache_clear()
    with pytest.raises(ArithmeticError, match=r"earns at least 0\.59804"):
        next(conjectures.never_switching_is_optimal_from_break_even())


@pytest.mark.slow
def test_the_study_of_thresholds_can_find_an_exception(script):
    thresholds = script("thresholds")
    leaves = thresholds.decisions(Problem(dt=0.025))
    assert thresholds.exceptions(leaves, np.ones((1, 2), int)) == 0
    assert len(set(thresholds.thresholds(leaves).values())) > 1
    leaves[10, 40] = False
    assert thresholds.exceptions(leaves, np.ones((1, 2), int)) == 1
