import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

import brainshape
from brainshape._files.disk import fetch
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.collection import public_atlases

SCAN = "extdata/7_SS.nii.gz"


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A loopback server with one generated atlas, which can cut a file short."""
    made = phantom(3, 4.0)
    files = {"names.csv": b"label,name\n1,First\n"}
    for path, volume in ((SCAN, made.image), ("extdata/7_glm.nii.gz", made.labels)):
        brainshape.write(volume, tmp_path / "volume.nii.gz")
        files[path] = (tmp_path / "volume.nii.gz").read_bytes()
    digests = {path: hashlib.sha256(content).hexdigest() for path, content in files.items()}
    state = SimpleNamespace(files=files, requests=[], cut=None, ranges=True, most=None, errors=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path, start = self.path[1:], int(self.headers.get("Range", "bytes=0-")[6:-1]) * state.ranges
            state.requests.append((path, start))
            if state.errors:
                return self.send_error(state.errors.pop(0))
            if path not in files or start >= len(files[path]):
                return self.send_error(416 if path in files else 404)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(files[path]) - start))
            self.end_headers()
            self.wfile.write(files[path][start : state.cut if path == SCAN else None][: state.most])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(public_atlases, "checksums", lambda: digests)
        monkeypatch.setenv(public_atlases.SOURCE_VARIABLE, f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(fetch, "_PAUSES_SECONDS", (0, 0, 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield state
        server.shutdown()


def test_nothing_is_fetched_before_the_licence_is_accepted(mirror, tmp_path):
    with pytest.raises(brainshape.InputError, match="NON-COMMERCIAL"):
        brainshape.download(tmp_path / "atlases")
    assert not mirror.requests and not (tmp_path / "atlases").exists()


@pytest.mark.parametrize("ranges", [True, False])
def test_a_cut_download_resumes_into_a_ready_collection(mirror, tmp_path, ranges):
    mirror.cut, mirror.ranges = 1000, ranges
    with pytest.raises(brainshape.BrainShapeError, match="download failed"):
        brainshape.download(tmp_path / "atlases", accept_licence=True)
    mirror.cut, mirror.requests[:] = None, []
    assert brainshape.download(tmp_path / "atlases", accept_licence=True).added == ("7",)
    assert mirror.requests == [(SCAN, 1000 * ranges), ("extdata/7_glm.nii.gz", 0)]
    assert brainshape.list_scans(tmp_path / "atlases")[0].labelled
    assert not (tmp_path / "atlases" / ".download").exists()


def test_a_busy_server_and_a_line_that_keeps_dropping_are_outlasted(mirror, tmp_path):
    mirror.errors, mirror.most = [503, 429, 500], len(mirror.files[SCAN]) // 10
    assert brainshape.download(tmp_path / "atlases", accept_licence=True).added == ("7",)
    assert [start for path, start in mirror.requests if path == SCAN][-3] > 5 * mirror.most


@pytest.mark.parametrize(("code", "tries"), [(503, 4), (403, 1)])
def test_it_gives_up_and_never_repeats_a_refused_request(mirror, tmp_path, code, tries):
    mirror.errors = [code] * 10
    with pytest.raises(brainshape.BrainShapeError, match="download failed"):
        brainshape.download(tmp_path / "atlases", accept_licence=True)
    assert len(mirror.requests) == tries


def test_a_damaged_part_is_fetched_again(mirror, tmp_path):
    part = tmp_path / "atlases" / ".download" / "7_SS.nii.gz"
    part.parent.mkdir(parents=True)
    part.write_bytes(bytes(len(mirror.files[SCAN])))
    assert brainshape.download(tmp_path / "atlases", accept_licence=True).added == ("7",)


def test_a_wrong_or_missing_file_is_refused(mirror, tmp_path):
    mirror.files[SCAN] += b"more"
    with pytest.raises(brainshape.BrainShapeError, match="checksum"):
        brainshape.download(tmp_path / "atlases", accept_licence=True)
    del mirror.files[SCAN]
    with pytest.raises(brainshape.BrainShapeError, match="Not Found"):
        brainshape.download(tmp_path / "atlases", accept_licence=True)
    assert not (tmp_path / "atlases" / "collection.json").exists()


def test_the_checksums_are_those_of_the_real_files(data):
    checksums = public_atlases.checksums()
    assert len(checksums) == 31
    for path, digest in checksums.items():
        name = path.removeprefix("extdata/") if path.endswith(".gz") else "label-names.csv"
        assert hashlib.sha256((data / "miccai2012" / name).read_bytes()).hexdigest() == digest
