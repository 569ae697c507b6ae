"""Every setting that a page of the manual shows is one that a config takes."""

import json
import re
import subprocess
from functools import cache

import pytest
import yaml
from blocks import ROOT
from harness import DINGO, call

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
FORMULAS = {"shift: a", "shift: 1/(1 + omega)", "log: FILE.py:NAME"}
BASE = {"data": {"name": "synthetic"}, "model": {"name": "softmax"}, "methods": ["dingo"]}


def shown(page):
    """Settings within a sentence, and YAML blocks. A block of one-line choices gives each alone."""
    text = page.read_text()
    yield from re.findall(
        r"`([a-z_.]+: [^`]+)`", " ".join(re.sub(r"```.*?```", "", text, flags=re.S).split())
    )
    for block in (
        re.findall(r"^```yaml\n(.*?)^```", text, re.S | re.M)
        if page.parent.name != "tutorials"
        else []
    ):
        yield from block.splitlines() if block.count("\ndata:") > 1 else [block]


@cache
def known():
    return json.loads(call("list", "--json"))


def nested(path, value):
    first, _, rest = path.partition(".")
    return {first: nested(rest, value) if rest else value}


def places(setting):
    """The configs that the setting could be meant for."""
    key, value = next(iter(setting.items()))
    if len(setting) > 1 or key in {path.partition(".")[0] for path in known()["keys"]}:
        yield setting
        return
    for path in known()["keys"]:
        if f".{path}".endswith(f".{key}") and "*" not in path:
            yield nested(path, value)
    for name, about in known()["methods"].items():
        if key.partition(".")[0] in {own.partition(".")[0] for own in about["keys"]}:
            yield {"methods": [{"name": name} | nested(key, value)]}
    for name, about in known()["models"].items():
        if key in about["keys"]:
            yield {"model": {"name": name, key: value}}


def completed(config):
    """With whatever else the setting needs, such as a file for a reader's option."""
    config = BASE | config
    data, model = config["data"], config["model"]
    if "problem" in config:
        del config["data"], config["model"]
    elif isinstance(data, dict) and not {"name", "train"} & set(data):
        config["data"] = {"train": "a.csv"} | data
    if "problem" not in config and isinstance(model, dict):
        own = {"factory": "network.py:make"} if model.get("name") == "python" else {}
        config["model"] = BASE["model"] | own | model
    for way in config.get("cluster", {}).get("compress", {}).values():
        if isinstance(way, dict):
            way.setdefault("name", "float16")
    for entry in config["methods"]:
        if (
            isinstance(entry, dict)
            and "tune" not in entry
            and "learning_rate" in known()["methods"][entry["name"]]["keys"]
        ):
            entry.setdefault("learning_rate", 0.1)
    if "aide" in str(config.get("sweep")):
        config["methods"] = [{"name": "aide", "learning_rate": 0.1}]
    if "tune_halving" in config:
        config["methods"] = [{"name": "gd", "tune": {"learning_rate": [0.1, 1]}}]
    return config


def refusals(words, folder):
    """Empty if the setting is taken somewhere."""
    found = ["no config has this key"]
    for config in places(yaml.safe_load(words)):
        (folder / "c.yaml").write_text(yaml.safe_dump(completed(config), sort_keys=False))
        done = subprocess.run(
            [DINGO, "run", "c.yaml", "--dry-run"], cwd=folder, capture_output=True, text=True
        )
        if done.returncode == 0:
            return []
        found.append(done.stderr)
    return found


@pytest.mark.parametrize(
    "words", sorted({words for page in PAGES for words in shown(page)} - FORMULAS)
)
def test_a_config_takes_the_setting(words, tmp_path):
    assert refusals(words, tmp_path) == []


@pytest.mark.parametrize("words", ["figure: {optimum: most}", "reuse: -1", "nothing: 1"])
def test_a_wrong_setting_is_noticed(words, tmp_path):
    assert refusals(words, tmp_path)
