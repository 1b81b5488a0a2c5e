"""Downloads, from a server on the loopback interface."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlparse

import pytest

from birra.spectroscopy import download


@pytest.fixture
def server(real, monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests.append(self.path)
            if query := parse_qs(urlparse(self.path).query):
                # HITRAN's global numbers: 1 is the main isotopologue of water, 7 that of CO2.
                path = real["lines"]["7" not in query["iso_ids_list"][0].split(",")]
                low, high = float(query["numin"][0]), float(query["numax"][0])
                body = b"".join(r for r in path.read_bytes().splitlines(True) if low <= float(r[3:15]) <= high)
            else:
                body = real["solar"].read_bytes()
            fault = served.fault if served.target in self.path else None
            if fault == "missing":
                return self.send_error(404)
            self.send_response(200)
            if fault == "cut":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            half = body[: len(body) // 322 * 161]
            return self.wfile.write({None: body, "cut": half, "short": half, "html": b"<html>Log in</html>"}[fault])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests, served.fault, served.target = [], None, ""
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BIRRA_HITRAN_URL", f"http://127.0.0.1:{served.server_port}/api")
        monkeypatch.setenv("BIRRA_SOLAR_URL", f"http://127.0.0.1:{served.server_port}/solar.h5")
        monkeypatch.setenv("BIRRA_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("BIRRA_OFFLINE", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        served.shutdown()


def test_fetch_downloads_once_and_asks_to_be_cited(server, cli):
    assert "not fetched" in cli("data", "list").out
    first = cli("data", "fetch")
    assert first.code == 0
    assert "HITRAN" in first.err
    assert "Toon" in first.err
    assert (cli("data", "fetch").code, len(server.requests)) == (0, 5)
    assert "not fetched" not in cli("data", "list").out


def test_a_damaged_download_is_fetched_again(server):
    path = download.fetch([download.SOLAR])[download.SOLAR]
    whole = path.read_bytes()
    path.write_bytes(whole[:-1])
    assert download.fetch([download.SOLAR])[download.SOLAR].read_bytes() == whole


def test_the_first_retrieval_fetches(server, cli, reference_data):
    l1b = next((reference_data / "oco2" / "csu").glob("*L1bSc*"))
    ran = cli("retrieve", l1b, "-o", "x.nc", "--band", "weak_co2")
    assert (ran.code, len(server.requests)) == (0, 5)
    assert "Please cite" in ran.err
    assert "383." in ran.out


@pytest.mark.parametrize("fault", ["missing", "cut", "short", "html"])
@pytest.mark.parametrize(("target", "cure"), [("api", "--lines"), ("solar", "--solar")])
def test_a_failed_download_leaves_nothing(server, cli, tmp_path, fault, target, cure):
    server.fault, server.target = fault, target
    ran = cli("data", "fetch")
    assert ran.code == 2
    assert cure in ran.err.splitlines()[-1]
    kept = [path.suffix for path in (tmp_path / "cache").glob("downloads/*")]
    assert kept == ([] if target == "api" else [".par"] * 4)


def test_offline_forbids_every_request(server, cli, monkeypatch):
    monkeypatch.setenv("BIRRA_OFFLINE", "1")
    cli("data", "fetch").refused("BIRRA_OFFLINE", "--lines")
    assert server.requests == []
