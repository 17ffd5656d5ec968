"""Downloading, importing and checking the published weights of networks."""

import hashlib
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from helpers import cli, run, said, write

import opp_bench as ob
from opp_bench.errors import UnavailableError
from opp_bench.solvers.networks import weights

FILES = {"colour.mat": b"three channels", "grey.mat": b"one channel"}


class Handler(BaseHTTPRequestHandler):
    """A server of the files that it is given. As a proxy, it refuses every connection."""

    def do_GET(self):
        self.server.requests.append(name := self.path[1:])
        self.send_response(200 if name in self.server.files else 404)
        self.end_headers()
        self.wfile.write(self.server.files.get(name, b""))

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Serve the weights of a network named `tiny`, and keep all other requests on this machine."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.requests, httpd.files = [], dict(FILES)
        address = f"http://127.0.0.1:{httpd.server_port}"
        for name, value in {"no_proxy": "127.0.0.1", "https_proxy": address}.items():
            monkeypatch.setenv(name, value)
            monkeypatch.setenv(name.upper(), value)
        sums = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
        monkeypatch.setitem(weights.PUBLISHED, "tiny", weights.Weights("Us", "Free", address, sums))
        monkeypatch.setattr(weights, "_failures", {})
        threading.Thread(target=httpd.serve_forever, args=[0.01], daemon=True).start()
        yield httpd
        httpd.shutdown()


def stored():
    return {path.name: path.read_bytes() for path in weights.weights_folder("tiny").glob("*")}


def test_a_file_is_downloaded_on_first_use_and_again_only_if_it_is_damaged(server):
    for _ in range(2):
        assert weights.content_of("tiny", "grey.mat") == FILES["grey.mat"]
    assert server.requests == ["grey.mat"]
    (weights.weights_folder("tiny") / "grey.mat").write_bytes(b"rot")
    assert weights.content_of("tiny", "grey.mat") == FILES["grey.mat"]


def test_fetch_downloads_every_file_and_states_the_terms():
    assert "tiny Us (downloads on first use)" in said(cli("list"))
    assert "Credit: Us Terms: Free" in said(cli("fetch", "Tiny"))
    assert stored() == FILES
    assert "tiny Us (ready)" in said(cli("list"))


@pytest.mark.parametrize(
    ("files", "reason"), [({}, "HTTP 404"), ({"colour.mat": b"other"}, "wrong checksum")]
)
def test_a_bad_download_keeps_nothing_and_is_not_repeated_at_once(server, files, reason):
    server.files = files
    for _ in range(2):
        with pytest.raises(UnavailableError, match=f"{reason}.*opp-bench fetch tiny --from FOLDER"):
            weights.content_of("tiny", "colour.mat")
    assert (server.requests, stored()) == (["colour.mat"], {})


@pytest.mark.parametrize("origin", ["copy", "copy.zip"])
def test_fetch_takes_a_copy_under_any_file_names(server, origin):
    for name, content in FILES.items():
        write(f"copy/models/my-{name}", content.decode())
    shutil.make_archive("copy", "zip", "copy")
    assert cli("fetch", "tiny", "--from", origin).code == 0
    assert (server.requests, stored()) == ([], FILES)


def test_fetch_names_what_is_wrong():
    write("copy/colour.mat", FILES["colour.mat"].decode())
    write("copy/grey.mat", "altered")
    for arguments, message in (
        (["tiny", "--from", "copy"], "no file has the checksum of grey.mat"),
        (["tiny", "--from", "absent"], "Cannot read absent"),
        (["tinny"], "Did you mean 'tiny'"),
    ):
        result = cli("fetch", *arguments)
        assert (result.code, message in said(result)) == (2, True)
    assert list(stored()) == ["colour.mat"]


def test_a_folder_of_weights_is_checked_too():
    path = write("copy/colour.mat", FILES["colour.mat"].decode())
    for place in (path, path.parent):
        assert weights.content_of("tiny", "colour.mat", str(place)) == FILES["colour.mat"]
    with pytest.raises(ob.InputError, match=r"grey.mat .*correct tiny.weights"):
        weights.content_of("tiny", "grey.mat", "copy")
    path.write_text("altered")
    with pytest.raises(ob.InputError, match="its checksum differs"):
        weights.content_of("tiny", "colour.mat", "copy")


@pytest.mark.slow
def test_a_run_leaves_a_network_out_until_its_weights_are_fetched(images, data):
    pytest.importorskip("torch", reason="needs the extra `learned`")
    table = " ".join(run(images, ["ffdnet", "chroma-blur"]).table().split())
    assert "Left out: ffdnet" in table and "opp-bench fetch ffdnet --from FOLDER" in table
    assert cli("fetch", "ffdnet", "--from", data / "weights").code == 0
    result = run(images, ["ffdnet"], sigmas=[90], noise="rgb", clip=False, out=Path("second"))
    assert set(result.trials.status) == {"ok"}
    table = " ".join(result.table().split())
    assert "ffdnet: The network was trained up to σ = 75" in table
    assert "FFDNet was trained on" not in table
