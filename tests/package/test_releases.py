"""The examples of each release, taken from the history and built against today's installation."""

import subprocess
import tarfile

import pytest
from harness import BUILD, ROOT, call, summary

ENDINGS = {
    "638c5bd": ["gradient_norm", "gradient_norm"],
    "63a26d3": ["gradient_norm", "gradient_norm", "rounds"],
    "2b5f0e4": ["gradient_norm", "gradient_norm", "rounds"],
}


@pytest.mark.parametrize("release", ENDINGS)
def test_a_releases_plugin_and_programs_build_and_run(release, tmp_path):
    archive = tmp_path / "examples.tar"
    if subprocess.run(["git", "archive", "-o", archive, release, "examples"], cwd=ROOT).returncode:
        pytest.skip("needs the repository's history")
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")
    prefix, examples = tmp_path / "prefix", tmp_path / "examples"
    call("--install", BUILD, "--prefix", prefix, command="cmake")
    for source in (examples / "plugin", examples / "library"):
        options = [f"-DCMAKE_PREFIX_PATH={prefix}", "-DCMAKE_UNITY_BUILD=ON"]
        call("-S", source, "-B", source / "build", *options, command="cmake")
        call("--build", source / "build", command="cmake")
    assert "the gradient norm reached" in call(command=examples / "library" / "build" / "fit")

    def run(config, *words):
        out = tmp_path / "out" / config
        words = [examples / config, "--out", out, "--no-figure", *words]
        call("run", *words, command=prefix / "bin" / "dingo")
        return summary(out)["runs"]

    assert [entry["reason"] for entry in run("plugin/config.yaml")] == ENDINGS[release]
    # Its model has the name of a later built-in one, and must still be the one that runs.
    listed = call("list", examples / "plugin" / "config.yaml", command=prefix / "bin" / "dingo")
    assert "huber: linear regression with the pseudo-Huber loss" in listed
    if (examples / "python").exists():
        for entry in run("python/top_k.yaml") + run("python/config.yaml", "data=synthetic"):
            assert entry["reason"] in ("rounds", "iterations", "gradient_norm", "precision")
