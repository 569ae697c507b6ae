"""`dingo fetch`, against a server on the loopback interface."""

import bz2
import gzip
import hashlib
import io
import os
import struct
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from harness import call, run, summary, write_config

DIRECT = os.environ | {"no_proxy": "127.0.0.1"}


def idx_files(train, test):
    images = struct.pack(">4i", 0x803, 6, 2, 2) + bytes(range(24))
    labels = struct.pack(">2i", 0x801, 6) + bytes([0, 1] * 3)
    return {
        f"{part}-{kind}-ubyte.gz": gzip.compress(data)
        for part in (train, test)
        for kind, data in (("images-idx3", images), ("labels-idx1", labels))
    }


def cifar_files(folder="cifar-10-batches-bin"):
    names = [f"data_batch_{k}.bin" for k in range(1, 6)] + ["test_batch.bin"]
    return {f"{folder}/{name}": bytes([k % 2]) * 3073 for k, name in enumerate(names)}


def tar_of(files, links=()):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name, target in links:
            link = tarfile.TarInfo(name)
            link.type, link.linkname = tarfile.SYMTYPE, target
            archive.addfile(link)
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zip_of(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            archive.writestr(f"gzip/{name}", data)
    return packed.getvalue()


DOWNLOADS = {
    "mnist": idx_files("train", "t10k"),
    "fashion-mnist": idx_files("train", "t10k"),
    "cifar10": {"cifar-10-binary.tar.gz": tar_of(cifar_files())},
    "emnist-digits": {"gzip.zip": zip_of(idx_files("emnist-digits-train", "emnist-digits-test"))},
}


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.server.requests += 1
        data = self.server.files.get(self.path.removeprefix("/"))
        if data is None or fault == "busy":
            self.send_error(503 if fault else 404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data[: len(data) // 2] if fault == "cut" else data)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.faults, server.requests = {}, [], 0
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def fetch(name, server, folder, own_checksums=True, status=0):
    sums = folder / "sums"
    lines = [f"{hashlib.sha256(d).hexdigest()}  {n}\n" for n, d in DOWNLOADS[name].items()]
    sums.write_text("".join(lines))
    words = ["--mirror", f"http://127.0.0.1:{server.server_port}", "--dir", folder / "data"]
    words += ["--checksums", sums] if own_checksums else []
    return call("fetch", name, *words, status=status, env=DIRECT)


def fetched_files(folder):
    return [p for p in (folder / "data").rglob("*") if not p.is_dir() and p.name != ".lock"]


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_fetched_set_is_found_by_name_and_not_fetched_twice(name, server, tmp_path):
    server.files = DOWNLOADS[name]
    fetch(name, server, tmp_path)
    assert "already" in fetch(name, server, tmp_path)
    assert server.requests == len(server.files)
    home = os.environ | {"DINGO_DATA": str(tmp_path / "data")}
    run(write_config(tmp_path, data=name), tmp_path / "out", env=home)
    assert summary(tmp_path / "out")["data"]["rows"] == (5 if name == "cifar10" else 6)


def test_passing_faults_are_retried(server, tmp_path):
    server.files, server.faults = DOWNLOADS["mnist"], ["busy", None, "cut"]
    assert fetch("mnist", server, tmp_path).count("trying again") == 2
    assert len(fetched_files(tmp_path)) == 4


def test_an_interrupted_download_leaves_nothing(server, tmp_path):
    server.files, server.faults = DOWNLOADS["mnist"], [None, "cut", "cut", "cut"]
    assert "cannot download" in fetch("mnist", server, tmp_path, status=1)
    assert not fetched_files(tmp_path)


def test_other_bytes_than_the_official_ones_are_refused(server, tmp_path):
    server.files = DOWNLOADS["cifar10"]
    assert "SHA-256" in fetch("cifar10", server, tmp_path, own_checksums=False, status=1)
    assert not fetched_files(tmp_path)


def test_a_missing_file_is_not_retried(server, tmp_path):
    assert "404" in fetch("cifar10", server, tmp_path, status=1)
    assert server.requests == 1


@pytest.mark.parametrize(
    "mirror", ["nonsense://127.0.0.1", "http://127.0.0.1:port", "file:///none"]
)
def test_an_address_that_cannot_work_is_not_retried(mirror, tmp_path):
    printed = call("fetch", "mnist", "--mirror", mirror, "--dir", tmp_path, status=1, env=DIRECT)
    assert printed.startswith(f"error: cannot download {mirror}/") and printed.count("\n") == 1


def test_a_download_with_no_checksum_must_still_be_whole(server, tmp_path):
    server.files = dict.fromkeys(["a9a", "a9a.t"], b"+1 1:1\n-1 2:1\n" * 2)
    server.faults = ["cut"]
    words = ["--mirror", f"127.0.0.1:{server.server_port}", "--dir", tmp_path]
    assert "after 14 of 28 bytes; trying again" in call("fetch", "a9a", *words, env=DIRECT)
    assert (tmp_path / "a9a" / "a9a").read_bytes() == server.files["a9a"]


def test_an_archive_cannot_write_outside_its_folder(tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    strays = dict.fromkeys([f"{outside}/a", "../../../outside/b", "link/c"], b"x")
    links = [("link", str(outside)), ("test_batch.bin", str(outside / "d"))]
    archive = tmp_path / "copy.tar.gz"
    archive.write_bytes(tar_of(strays | cifar_files("../../../outside"), links))
    call("fetch", "cifar10", "--from", archive, "--dir", tmp_path / "data")
    assert not list(outside.iterdir())
    assert len(fetched_files(tmp_path)) == 6


@pytest.mark.parametrize(
    ("data", "fragment"),
    [
        (tar_of({"cifar-10-batches-py/data_batch_1": b"\x80\x02"}), "binary version"),
        (tar_of(cifar_files())[:150], "cannot be read"),
        (tar_of({"data_batch_1.bin": bytes(3073)}), "there is no data_batch_2.bin"),
    ],
    ids=["pickle", "truncated", "incomplete"],
)
def test_a_wrong_archive_is_explained(data, fragment, tmp_path):
    (tmp_path / "copy").write_bytes(data)
    words = ["--from", tmp_path / "copy", "--dir", tmp_path / "data"]
    assert fragment in call("fetch", "cifar10", *words, status=2)
    assert not fetched_files(tmp_path)


def test_a_libsvm_set_is_fetched_with_word_that_it_has_no_published_checksum(server, tmp_path):
    server.files = {"real-sim.bz2": bz2.compress(b"+1 1:1 50:2\n-1 2:1\n" * 3)}
    words = ["--mirror", f"http://127.0.0.1:{server.server_port}", "--dir", tmp_path]
    assert "no published checksum" in call("fetch", "real-sim", *words, env=DIRECT)
    config = write_config(tmp_path, data="real-sim", model="logistic")
    run(config, tmp_path / "out", env=os.environ | {"DINGO_DATA": str(tmp_path)})
    assert summary(tmp_path / "out")["data"]["storage"] == "sparse"
