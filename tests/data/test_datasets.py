import hashlib
import io
import re
import shutil
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import cli, picture, run, write

import opp_bench as ob
from opp_bench.data import datasets
from opp_bench.imaging.arrays import pixel_checksum
from opp_bench.imaging.writing import encode_image

FILES = {
    f"{name}.png": encode_image(picture(12, 14, seed)) for seed, name in enumerate(["a", "b c"])
}


def archive():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, content in FILES.items():
            file.writestr(f"__MACOSX/1obj/x/src_color/._{name}", b"junk")
            file.writestr(f"1obj/x/src_bw/{name}", encode_image(picture(12, 14, 9)))
            file.writestr(f"1obj/x/src_color/{name}", content)
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        _, mood, name = self.path.replace("%20", " ").split("/")
        body = archive() if name == "set.zip" else FILES[name]
        body = encode_image(picture(12, 14, 7)) if mood == "wrong" else body
        busy = mood == "down" or (mood == "busy" and self.server.requests.count(self.path) < 3)
        self.send_response(404 if mood == "gone" else 503 if busy else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:50] if mood == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("opp_bench.support.downloads._PAUSES", (0, 0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.requests = []
        threading.Thread(target=httpd.serve_forever, args=[0.01], daemon=True).start()
        yield httpd
        httpd.shutdown()


def manifest(server, *paths):
    lines = []
    for path in paths:
        kind = "archive" if path.endswith("zip") else "files"
        lines += ["[[sources]]", f'{kind} = "http://127.0.0.1:{server.server_port}/{path}"']
    lines.append("[images]")
    for seed, (name, content) in enumerate(FILES.items()):
        sums = hashlib.sha256(content).hexdigest(), pixel_checksum(picture(12, 14, seed))
        lines.append('"{}" = {{ sha256 = "{}", pixels = "{}" }}'.format(name, *sums))
    write("datasets/tiny.toml", "\n".join(lines))


def stored():
    return {path.name: path.read_bytes() for path in datasets.download_folder("tiny").glob("*")}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["good/set.zip", "good/{name}"])
def test_a_set_is_downloaded_on_first_use_only(server, source):
    manifest(server, source)
    assert list(run("tiny", ["tv"]).trials.image.unique()) == list(FILES)
    assert stored() == FILES
    server.requests.clear()
    assert cli("fetch", "TINY").code == 0
    assert server.requests == []


@pytest.mark.parametrize("name", ["set.zip", "{name}"])
@pytest.mark.parametrize("fault", ["cut", "wrong", "gone"])
def test_a_bad_source_keeps_nothing_and_the_next_is_tried(server, fault, name):
    manifest(server, f"{fault}/{name}")
    result = cli("fetch", "tiny")
    assert result.code == 2
    assert f"{fault}/{name}" in result.err
    assert "opp-bench fetch tiny --from" in result.err
    assert stored() == {}
    manifest(server, f"{fault}/{name}", "good/{name}")
    assert cli("fetch", "tiny").code == 0
    assert stored() == FILES


def test_each_file_is_looked_for_in_each_folder_of_a_source(server):
    manifest(server, "{folder}/{name}")
    text = Path("datasets/tiny.toml").read_text()
    write("datasets/tiny.toml", text.replace("[images]", 'folders = ["gone", "good"]\n[images]'))
    assert cli("fetch", "tiny").code == 0
    assert stored() == FILES
    assert [path.split("/")[1] for path in server.requests] == ["gone", "good"] * 2


@pytest.mark.parametrize(
    ("trained_on", "scored", "count"),
    [
        ("bsd400", "bsd400", 400),
        ("bsd400", "cbsd68", 0),
        ("bsd400", "bsd68", 0),
        ("cbsd68", "bsd68", 68),
        ("bsd68", "cbsd68", 68),
    ],
)
def test_training_images_are_recognised_among_the_berkeley_sets(trained_on, scored, count):
    pictures = [
        SimpleNamespace(name=name, checksum=sums.pixels, clean_checksum="")
        for name, sums in datasets.manifest_of(scored).images.items()
    ]
    assert len(datasets.shared_with([trained_on], "a-copy", pictures)) == count


def test_offline_it_says_what_to_get(server):
    manifest(server, "good/set.zip")
    server.shutdown()
    server.server_close()
    result = cli("run", "--dataset", "tiny")
    assert result.code == 2
    assert "set.zip" in result.err
    assert "--from" in result.err


def test_a_damaged_download_is_replaced_and_a_dry_run_downloads_nothing(server):
    manifest(server, "good/{name}")
    assert "would be downloaded" in cli("run", "--dataset", "tiny", "--dry-run").out
    assert server.requests == []
    cli("fetch", "tiny")
    (datasets.download_folder("tiny") / "a.png").write_bytes(b"rot")
    cli("fetch", "tiny")
    assert stored() == FILES


@pytest.mark.parametrize("origin", ["set.zip", "unpacked", "set.tar.gz", "converted"])
def test_fetch_from_a_copy(server, origin):
    manifest(server)
    Path("set.zip").write_bytes(archive())
    shutil.unpack_archive("set.zip", "unpacked")
    shutil.make_archive("set", "gztar", "unpacked")
    for seed, name in enumerate(["A.BMP", "b c.tif"]):
        ob.write_image(f"converted/{name}", picture(12, 14, seed))
    assert cli("fetch", "tiny", "--from", origin).code == 0
    assert (ob.read_image(datasets.download_folder("tiny") / "b c.png") == picture(12, 14, 1)).all()


def test_fetch_from_a_wrong_copy(server, images):
    manifest(server)
    Path("cut.zip").write_bytes(archive()[:300])
    for origin, message in (
        (images, "fail their checksum"),
        ("cut.zip", "damaged"),
        ("none", "Cannot read"),
    ):
        result = cli("fetch", "tiny", "--from", origin)
        assert (result.code, message in result.err) == (2, True)


@pytest.mark.parametrize(
    ("name", "folder", "count"),
    [
        ("weizmann", "weizmann-1obj", 100),
        ("msra-100", "msra-100", 100),
        ("cbsd68", "cbsd68", 68),
        ("mcmaster", "mcmaster", 18),
        ("bsd68", "bsd68", 68),
        ("bsd400", "bsd400", 400),
    ],
)
def test_the_manifests_match_the_real_sets(data, name, folder, count):
    assert f"The {count} images" in cli("fetch", name, "--from", data / folder).out


def test_the_kodak_manifest_has_the_published_checksums(data):
    expected = dict(
        line.split()[::-1] for line in (data / "kodak24.sha256").read_text().splitlines()
    )
    assert {
        name: sums.sha256 for name, sums in datasets.manifest_of("kodak24").images.items()
    } == expected


def test_a_folder_as_people_keep_it():
    wanted = ["2.png", "10.png", "B.JPG", "a.jpg", "a.png", "sub/a.png", "two words.webp", "猫.tif"]
    for seed, name in enumerate(wanted):
        ob.write_image(f"mine/{name}", picture(12, 12, seed))
    for name in ("._a.png", "Thumbs.db", "README.md", ".git/x.png", "__MACOSX/a.png"):
        write(f"mine/{name}", "not an image")
    result = run("mine", ["tv"], set={"weight": 0.1})
    assert list(ob.load(result.folder).trials.image.unique()) == wanted
    assert len(set(result.manifest["images"].values())) == len(wanted)


def test_bad_files_are_all_named_before_the_run(images):
    (images / "b.png").write_bytes((images / "b.png").read_bytes()[:200])
    (images / "z.jpg").touch()
    result = cli("run", "paper", "--dataset", images)
    assert result.code == 2
    assert "b.png is damaged" in result.err
    assert "z.jpg is an empty file" in result.err
    assert not Path("results").exists()


def test_an_empty_or_missing_folder():
    Path("empty").mkdir()
    assert "holds no images" in cli("run", "--dataset", "empty").err
    assert "Did you mean 'weizmann'" in cli("run", "--dataset", "weizman").err


@pytest.mark.parametrize("name", ["set.zip", "{name}"])
def test_a_busy_source_is_tried_again_but_not_for_ever(server, name):
    manifest(server, f"gone/{name}", f"down/{name}", f"busy/{name}")
    assert cli("fetch", "tiny").code == 0
    assert stored() == FILES
    moods = [path.split("/")[1] for path in server.requests]
    assert (moods.count("gone"), moods.count("down")) == (1, 4)


@pytest.mark.parametrize(("offset", "value"), [(10, 9), (8, 1)], ids=["deflate64", "encrypted"])
def test_a_zip_that_python_cannot_read_gets_advice(server, offset, value):
    manifest(server, "good/set.zip")
    content = bytearray(archive())
    for entry in re.finditer(b"PK\x01\x02", bytes(content)):
        content[entry.start() + offset] = value
    Path("set.zip").write_bytes(content)
    result = cli("fetch", "tiny", "--from", "set.zip")
    assert (result.code, "unpack it with another program" in result.err) == (2, True)
