"""The keys of a config that describe clients and their links."""

import numpy as np
import pytest
from harness import run, summary, trace, write_config


def test_a_column_of_ids_gives_the_shards_of_a_file_for_each(tmp_path):
    random = np.random.default_rng(0)
    ids = random.choice(["0e12", "0e34", "7", "007", "Ada L"], 60)
    rows = [f"{a:.3f},{b:.3f},{int(a > b)}" for a, b in random.normal(size=(60, 2))]
    lines = [f"{name},{row}" for name, row in zip(ids, rows, strict=True)]
    (tmp_path / "all.csv").write_text("\n".join(["user,a,b,y", *lines]))
    (tmp_path / "plain.csv").write_text("\n".join(["a,b,y", *rows]))
    (tmp_path / "ids.txt").write_text("\n".join(ids))
    for k, name in enumerate(set(ids)):
        (tmp_path / f"part{k}.csv").write_text("\n".join(["a,b,y", *np.array(rows)[ids == name]]))

    def objective(name, data, cluster, *words):
        methods = [{"name": "fedavg", "batch_fraction": 1, "learning_rate": 1}]
        run(
            write_config(tmp_path, data=data, cluster=cluster, methods=methods),
            tmp_path / name,
            *words,
        )
        entry = summary(tmp_path / name)["runs"][0]
        assert entry["workers"] == 5
        return entry["objective"]

    wanted = pytest.approx(
        objective("files", {"train": "part*.csv"}, {"partition": "files"}), 1e-12
    )
    column = {"train": "all.csv", "worker": "user", "test": "all.csv"}
    assert objective("column", column, {}, "--nproc", 2) == wanted
    assert objective("file", {"train": "plain.csv", "worker": "ids.txt"}, {}) == wanted
    config = write_config(tmp_path, data=column, cluster={"workers": 4})
    assert "5 distinct ids, but there are 4 workers" in run(config, tmp_path / "no", status=2)


def test_an_entry_takes_the_place_of_the_clusters_link(tmp_path):
    cluster = {"workers": 4, "participation": 0.5, "compress": {"up": "float16"}}
    methods = [
        "gd",
        {"name": "gd", "label": "plain", "compress": "none", "participation": 1},
        {"name": "gd", "label": "down", "compress": {"down": "float16"}},
        {"name": "fedavg", "participation": 1},
        "fedprox",
    ]
    run(write_config(tmp_path, cluster=cluster, methods=methods), tmp_path / "out")
    run(tmp_path / "out" / "config.yaml", tmp_path / "again")
    for out in (tmp_path / "out", tmp_path / "again"):
        d = summary(out)["runs"][0]["weights"]
        rows = [trace(out / label)[1] for label in ("gd", "plain", "down", "fedavg", "fedprox")]
        sizes = [(int(row["bytes_up"]) / d, int(row["bytes_down"]) / d) for row in rows]
        assert sizes == [(4, 16), (32, 32), (16, 4), (8, 32), (4, 16)]


@pytest.mark.parametrize(
    ("method", "changes", "fragment"),
    [
        ({"compress": {"up": {"name": "top-k", "k": 999}}}, {}, "compress.up.k is 999"),
        ({"compress": "top-k"}, {}, "as in {up: top-k}"),
        ({"compress": {"up": "topk"}}, {}, "did you mean 'top-k'"),
        ({"compress": {"up": "python"}}, {}, "needs `factory`"),
        ({"name": "giant", "dropout": 0.1}, {}, "cannot take dropout"),
        ({"compress": {"up": "low-rank"}}, {"model": {"name": "least-squares"}}, "takes a matrix"),
        (
            {"compress": {"up": {"name": "sign", "shift": 1}}},
            {
                "data": {"name": "synthetic", "rows": 200000, "features": 2},
                "model": {"name": "mlp", "hidden": 500000},
                "cluster": {"workers": 200000},
            },
            "no room",
        ),
    ],
)
def test_an_impossible_link_is_refused_before_any_run(method, changes, fragment, tmp_path):
    methods = [{"name": "gd", "label": "first"}, {"name": "gd"} | method]
    config = write_config(tmp_path, methods=methods, **changes)
    assert fragment in run(config, tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()
