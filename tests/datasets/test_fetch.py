"""Downloads, against a loopback server that stands in for every address in the registry."""

import hashlib
import http.server
import io
import re
import runpy
import socket
import threading
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pooch
import pytest

from xfpca import XfpcaError
from xfpca.datasets import NAMES, _files, fetch, load
from xfpca.datasets._files import Origin, registry

FILE = "GLORYS_NA_2012.nc"
ARCHIVED = "ctd_ct149_dm.csv"


def content(name):
    return f"stand-in for {name}".encode()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, body in members.items():
            archive.writestr(f"inner/{name}", body)
    return buffer.getvalue()


@pytest.fixture(autouse=True)
def site(monkeypatch, tmp_path):
    pages, requests, drops = {}, [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            body = pages.get(self.path, b"")
            drop = drops.pop() if drops else None
            if drop == "at once":
                return
            self.send_response(200 if self.path in pages else 404)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if drop == "halfway" else body)

        def log_message(self, *args):
            """Keep the output of the tests clean."""

    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    sources = {}
    for name, source in registry().items():
        archived = source.url.endswith(".zip")
        page = f"/{name}.zip" if archived else f"/{name}"
        pages[page] = zipped(other=b"", wanted=content(name)) if archived else content(name)
        sources[name] = Origin(
            hashlib.sha256(content(name)).hexdigest(),
            f"http://127.0.0.1:{server.server_port}{page}",
        )
    monkeypatch.setattr(_files, "registry", lambda: sources)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("XFPCA_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setattr("xfpca.datasets._files.time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    yield SimpleNamespace(
        pages=pages, requests=requests, drops=drops, sources=sources, data=tmp_path / "data"
    )
    server.shutdown()
    server.server_close()


def test_registry_pins_each_file_to_a_hash_and_a_commit():
    for source in registry().values():
        assert re.fullmatch("[0-9a-f]{64}", source.sha256)
        assert re.fullmatch(r"https://\S+/[0-9a-f]{40}/\S+", source.url)


@pytest.mark.parametrize("name", NAMES)
def test_downloads_once(site, name):
    found = fetch(name)
    paths = found if isinstance(found, list) else [found]
    assert [path.read_bytes() for path in paths] == [content(path.name) for path in paths]
    assert sorted(site.data.iterdir()) == paths
    assert fetch(name) == found
    assert len(site.requests) == len(paths)


def test_the_default_cache_repairs_itself(monkeypatch, tmp_path):
    monkeypatch.delenv("XFPCA_DATA_DIR")
    path = fetch("glorys12")
    assert path == tmp_path / "cache" / FILE
    path.write_bytes(b"damaged")
    assert fetch("glorys12").read_bytes() == content(FILE)


@pytest.mark.parametrize("mode", [0o555, 0o755])
def test_a_mirror_is_only_read(site, mode):
    site.data.mkdir()
    (site.data / FILE).write_bytes(content(FILE))
    (site.data / "argo_3505.mat").write_bytes(b"damaged")
    site.data.chmod(mode)
    before = site.data.stat().st_mtime_ns
    assert fetch("glorys12") == site.data / FILE
    with pytest.raises(XfpcaError, match=r"argo_3505.mat is corrupt.*Delete it"):
        fetch("kerguelen_argo")
    assert (site.data / "argo_3505.mat").read_bytes() == b"damaged"
    assert site.data.stat().st_mtime_ns == before
    assert not site.requests


def test_a_file_missing_from_a_read_only_mirror(site):
    site.data.mkdir(mode=0o555)
    with pytest.raises(FileNotFoundError, match="read-only"):
        fetch("glorys12")
    assert not site.requests


def test_a_file_in_place_of_the_folder(site):
    site.data.write_text("mine")
    with pytest.raises(XfpcaError, match="XFPCA_DATA_DIR to a folder"):
        fetch("glorys12")
    assert site.data.read_text() == "mine"


@pytest.mark.parametrize("when", ["at once", "halfway"])
def test_a_dropped_connection_is_tried_again(site, when):
    site.drops.extend([when] * 2)
    assert fetch("glorys12").read_bytes() == content(FILE)
    assert site.requests == [f"/{FILE}"] * 3


def test_a_connection_that_always_drops_is_given_up(site):
    site.drops.extend(["halfway"] * 9)
    with pytest.raises(FileNotFoundError, match="could not be downloaded"):
        fetch("glorys12")
    assert len(site.requests) == 3
    assert not list(site.data.iterdir())


def test_a_corrupt_download_is_discarded(site):
    site.pages[f"/{FILE}"] = b"<html>Please log in</html>"
    with pytest.raises(XfpcaError, match="corrupt and has been discarded"):
        fetch("glorys12")
    assert not list(site.data.iterdir())


def test_a_file_gone_from_the_server(site):
    del site.pages[f"/{FILE}"]
    with pytest.raises(FileNotFoundError, match="404"):
        fetch("glorys12")


@pytest.mark.parametrize("silent", [False, True])
def test_an_unreachable_server_says_what_to_do(site, monkeypatch, silent):
    monkeypatch.setattr(_files, "_TIMEOUT", 0.1)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if silent:
            port.listen()
        url = f"http://127.0.0.1:{port.getsockname()[1]}/{FILE}"
        site.sources[FILE] = site.sources[FILE]._replace(url=url)
        with pytest.raises(XfpcaError, match=f"offline, get it from {url}.*XFPCA_DATA_DIR"):
            load("glorys12")
    assert not list(site.data.iterdir())


@pytest.mark.parametrize("name", ["kerguelen", None, ["glorys"]])
def test_an_unknown_name_lists_the_known(name):
    with pytest.raises(XfpcaError, match="macquarie_seal, kerguelen_seal"):
        load(name)


@pytest.fixture
def mirror(site):
    main = runpy.run_path(str(Path(__file__).parents[2] / "datasets" / "mirror.py"))["main"]
    return lambda action: main([action, str(site.data)])


def test_building_verifying_and_repairing_a_mirror(site, mirror, capsys):
    assert mirror("verify") == 1
    assert not site.data.exists()
    assert mirror("build") == mirror("verify") == 0
    assert {p.name: p.read_bytes() for p in site.data.iterdir()} == {
        name: content(name) for name in site.sources
    }
    assert (site.data / FILE).stat().st_mode & 0o044 == site.data.stat().st_mode & 0o044

    (site.data / FILE).write_bytes(b"damaged")
    site.requests.clear()
    assert mirror("verify") == 1
    assert f"corrupt {FILE}" in capsys.readouterr().out
    assert mirror("build") == 0
    assert site.requests == [f"/{FILE}"]


@pytest.mark.parametrize("body", [b"not a zip", zipped(wanted=b"altered")], ids=["bytes", "member"])
def test_a_bad_archive_does_not_stop_the_other_files(site, mirror, body):
    site.pages[f"/{ARCHIVED}.zip"] = body
    assert mirror("build") == 1
    assert {path.name for path in site.data.iterdir()} == set(site.sources) - {ARCHIVED}
