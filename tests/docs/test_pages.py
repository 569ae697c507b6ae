"""The README and the tutorials do what they show."""

import pytest
from blocks import ROOT, TUTORIALS, follow, steps_of
from harness import DINGO
from launchers import environment

PRINTS = (
    "```python\na = 2\n```\n\n```python\nprint('a is', a)\nprint('done')\n```\n\n```text\n{}\n```"
)


@pytest.mark.parametrize("page", [ROOT / "README.md", *TUTORIALS], ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path):
    steps = steps_of(page.read_text())
    assert any(step.shown for step in steps)
    follow(steps, tmp_path, DINGO.parent, environment())


def test_output_may_differ_by_rounding(tmp_path):
    follow(steps_of(PRINTS.format("a  is 2.01\n...\ndone")), tmp_path, DINGO.parent)


@pytest.mark.parametrize(
    "page",
    [
        PRINTS.format("a is 3"),
        PRINTS.format("b is 2"),
        PRINTS.format("done\n...\na is 2"),
        "```sh\necho 2 runs\n```\n\n```text\nonly 2 runs\n```",
        "```sh\nfalse\ntrue\n```",
        "```yaml\nsaved: nowhere\n```",
    ],
)
def test_a_wrong_page_is_noticed(page, tmp_path):
    with pytest.raises(AssertionError):
        follow(steps_of(page), tmp_path, DINGO.parent)
