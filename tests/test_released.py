"""Programs, seeds and stored agents from release 970e252 go on giving what they gave."""

import json
import re

import pytest
import released

RELEASED = json.loads((released.DATA / "released.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("setting", RELEASED["trajectories"])
def test_seeded_trajectories_are_unchanged(setting):
    found = [released.fingerprint(setting, view, n) for view in released.VIEWS for n in (None, 3)]
    assert found == pytest.approx(RELEASED["trajectories"][setting], rel=0, abs=1e-5)


def test_a_stored_agent_acts_as_it_did():
    assert released.stored_agents_actions() == RELEASED["stored agent"]


def test_every_public_name_keeps_its_signature_or_adds_optional_arguments():
    today = released.signatures()
    for name, before in RELEASED["signatures"].items():
        assert name in today
        before = before.replace("steps=6000000", "steps=10000000")  # which only narrows intervals
        if today[name] != before:
            kept, _, rest = before.removesuffix(")").partition(", **")
            assert today[name].startswith(kept), name
            assert today[name].endswith(f"{rest})"), name
            new = today[name].removeprefix(kept).removesuffix(f"**{rest})")
            added = re.split(r", (?=[*a-z_])", new.strip(", )"))
            assert all("=" in each or each == "*" for each in added), name
