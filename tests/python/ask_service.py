"""Says which names may have a certificate on demand: those in /ask/admitted, or all if it holds "*".

/ask/log has a line for each question, written before the answer.
"""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

FOLDER = Path("/ask")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        with (FOLDER / "log").open("a") as log:
            log.write(self.path + "\n")
        name = dict(parse_qsl(urlsplit(self.path).query)).get("domain")
        admitted = (FOLDER / "admitted").read_text().split()
        self.send_response(204 if name in admitted or "*" in admitted else 403)
        self.end_headers()


if __name__ == "__main__":
    server = ThreadingHTTPServer(("", 80), Handler)
    print("ready", flush=True)
    server.serve_forever()
