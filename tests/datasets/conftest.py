import http.server
import threading
import types

import pooch
import pytest

from qpejax.datasets import files


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stand in for the download host in every test, so that none can reach the network."""
    state = types.SimpleNamespace(files={}, requests=[], online=True, cache=tmp_path / "cache")
    state.refusals, state.pauses = [], []
    monkeypatch.setattr(files, "time", types.SimpleNamespace(sleep=state.pauses.append))

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            if not state.online:
                return
            if state.refusals:
                self.send_error(state.refusals.pop(0))
                return
            self.send_response(200 if self.path in state.files else 404)
            self.end_headers()
            self.wfile.write(state.files.get(self.path, b""))

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as host:
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(files, "_HOST", f"http://127.0.0.1:{host.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda _: state.cache)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield state
        host.shutdown()
