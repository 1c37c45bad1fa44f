"""A local stand-in for an ntfy server, written from ntfy's documented API."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import httpx

_TOPIC = re.compile(r"[A-Za-z0-9_-]{1,64}")
_FIELDS = {"topic", "message", "title", "priority", "tags", "click", "actions", "delay"}
_BUTTON_FIELDS = {
    "view": {"action", "label", "clear", "url"},
    "http": {"action", "label", "clear", "url", "method", "headers", "body"},
}


class Ntfy:
    """A context manager.

    Attributes:
        token: if set, it is needed for everything but writing to topics that start `open_prefix`.
        status: if set, every request is refused with it.
        is_answering: cleared, requests hang until it is set again.
    """

    def __init__(self, token=None, open_prefix=None, clock_s=time.time):
        self.token, self.open_prefix, self.clock_s = token, open_prefix, clock_s
        self.events, self.requests, self.status = [], [], None
        self.is_answering = threading.Event()
        self.is_answering.set()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.ntfy = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_answering.set()
        self._server.shutdown()
        self._server.server_close()

    def messages(self, topic):
        return [event for event in self.events if event["topic"] == topic]

    def tap(self, message, label):
        """Do what the phone's app does when a button is pressed."""
        [button] = (each for each in message["actions"] if each["label"] == label)
        assert button["url"].startswith(self.url)
        method, headers = button.get("method", "POST"), button.get("headers")
        return httpx.request(method, button["url"], content=button.get("body"), headers=headers)

    def publish(self, fields, authorization):
        topic, buttons = fields.get("topic", ""), fields.get("actions", [])
        is_valid = (
            _TOPIC.fullmatch(topic)
            and fields.keys() <= _FIELDS
            and len(fields.get("message", "").encode()) <= 4096
            and len(buttons) <= 3
            and all({"label", "url"} <= b.keys() <= _BUTTON_FIELDS[b["action"]] for b in buttons)
        )
        if not is_valid:
            return 400, []
        is_open = self.open_prefix and topic.startswith(self.open_prefix)
        if not (is_open or self._allows(authorization)):
            return 403, []
        event = {"id": f"m{len(self.events)}", "time": int(self.clock_s()), "event": "message"}
        self.events.append(event | fields)
        return 200, self.events[-1:]

    def poll(self, topics, query, authorization):
        if not self._allows(authorization):
            return 403, []
        if query != {"poll": ["1"], "since": ["all"]} or not all(map(_TOPIC.fullmatch, topics)):
            return 400, []
        kept = (e for e in self.events if e["time"] > self.clock_s() - 12 * 3600)
        return 200, [{"event": "open"}, *(event for event in kept if event["topic"] in topics)]

    def _allows(self, authorization):
        return self.token is None or authorization == f"Bearer {self.token}"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        # JSON counts as such only at the root. At a topic, any body is the message's text.
        fields = json.loads(body) if self.path == "/" else {"topic": self.path[1:], "message": body}
        self._answer(self.server.ntfy.publish, fields)

    def do_GET(self):
        url = urlsplit(self.path)
        topics = url.path.removesuffix("/json")[1:].split(",")
        self._answer(self.server.ntfy.poll, topics, parse_qs(url.query))

    def _answer(self, act, *args):
        ntfy = self.server.ntfy
        ntfy.requests.append((self.command, self.path))
        ntfy.is_answering.wait()
        status, events = (
            (ntfy.status, []) if ntfy.status else act(*args, self.headers["Authorization"])
        )
        self.send_response(status)
        self.end_headers()
        self.wfile.write("".join(json.dumps(event) + "\n" for event in events).encode())

    def log_message(self, *_):
        pass
