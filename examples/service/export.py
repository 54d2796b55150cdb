"""Starts a run, waits for its webhook, and saves its file. It needs only the standard library."""
import base64, hashlib, hmac, json, os, shutil, sys, time, uuid
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

API = os.environ["PUBLIC_URL"] + "/api"
AUTH = {"Authorization": "Bearer " + os.environ["WAITER_API_TOKEN"]}
KEY = base64.b64decode(os.environ["WEBHOOK_SECRET"].removeprefix("whsec_"))
ended = {}


def is_genuine(headers, body):
    timestamp = headers.get("webhook-timestamp", "0")
    signed = f"{headers.get('webhook-id')}.{timestamp}.".encode() + body
    expected = b"v1," + base64.b64encode(hmac.digest(KEY, signed, hashlib.sha256))
    signatures = headers.get("webhook-signature", "").encode().split()
    return any(hmac.compare_digest(expected, one) for one in signatures) and abs(time.time() - int(timestamp)) < 300


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        genuine = is_genuine(self.headers, body)
        if genuine:
            run = json.loads(body)["data"]
            ended[run["id"]] = run
        self.send_response(204 if genuine else 401)
        self.end_headers()


server = HTTPServer(("127.0.0.1", urlsplit(os.environ["WEBHOOK_URL"]).port), Webhook)
order = json.dumps({"job": "squares", "args": {"count": 50}, "owner": "user-7"}).encode()
headers = {**AUTH, "Content-Type": "application/json", "Idempotency-Key": str(uuid.uuid4())}
run_id = json.load(urlopen(Request(API + "/runs", order, headers)))["id"]
print("Started", run_id, flush=True)

while run_id not in ended:
    server.handle_request()
if ended[run_id]["status"] != "succeeded":
    sys.exit(ended[run_id]["error"] or "Cancelled")
with open(sys.argv[1], "wb") as file:
    shutil.copyfileobj(urlopen(Request(f"{API}/runs/{run_id}/file", headers=AUTH)), file)
