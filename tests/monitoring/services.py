"""Slack, Teams, Discord and PagerDuty as their documentation describes them, on 127.0.0.1.

Each takes the parts of its schema that we use, within its limits, and refuses anything else with
the service's own answer. The sources:

- Slack: the Block Kit reference, and "Changes to errors for incoming webhooks".
- Teams: "Create and send messages" for webhooks, and "Text features" of Adaptive Cards.
- Discord: "Execute Webhook", "Embed Limits" and "Rate Limits".
- PagerDuty: the OpenAPI file of the Events API v2, and "Send an Alert Event".
"""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from jsonschema import Draft202012Validator, ValidationError, validators

KEY = "0123456789abcdef0123456789abcdef"
TOKEN = "s3cret-t0ken"
BOOLEAN = {"type": "boolean"}


def record(required, **optional):
    return {
        "type": "object",
        "properties": required | optional,
        "required": list(required),
        "additionalProperties": False,
    }


def text(most=10**6):
    return {"type": "string", "minLength": 1, "maxLength": most}


def one_of(*values):
    return {"enum": list(values)}


def array(items, most=10**6):
    return {"type": "array", "items": items, "minItems": 1, "maxItems": most}


def slack_block(kind, form, most):
    extras = {"emoji": BOOLEAN} if form == "plain_text" else {"verbatim": BOOLEAN}
    content = record({"type": one_of(form), "text": text(most)}, **extras)
    return record({"type": one_of(kind), "text": content})


BLOCKS = [
    ("header", "plain_text", 150),
    ("section", "plain_text", 3000),
    ("section", "mrkdwn", 3000),
]
RUN = record(
    {"type": one_of("TextRun"), "text": text()},
    weight=one_of("default", "lighter", "bolder"),
    size=one_of("default", "small", "medium", "large", "extraLarge"),
    color=one_of("default", "dark", "light", "accent", "good", "warning", "attention"),
)
RICH_TEXT = record(
    {"type": one_of("RichTextBlock"), "inlines": array(RUN)},
    spacing=one_of("default", "none", "small", "medium", "large", "extraLarge", "padding"),
)
CARD = record(
    {
        "$schema": text(),
        "type": one_of("AdaptiveCard"),
        "version": one_of("1.2", "1.3", "1.4", "1.5"),  # RichTextBlock came with 1.2
        "body": array(RICH_TEXT),
    },
    msteams=record({"width": one_of("Full")}),
)
ATTACHMENT = record(
    {"contentType": one_of("application/vnd.microsoft.card.adaptive"), "content": CARD},
    contentUrl=one_of(None),
)
EMBED = record({"description": text(4096)}, color={"type": "integer", "maximum": 0xFFFFFF})
INCIDENT = record(
    {
        "summary": text(1024),
        "source": text(),
        "severity": one_of("critical", "error", "warning", "info"),
    },
    **{"class": text(), "custom_details": {"type": "object"}},
)
ROUTE = {"routing_key": text(), "dedup_key": text(255)}
SCHEMAS = {
    "slack": record(
        {"text": text(40_000)},
        blocks=array({"anyOf": [slack_block(*block) for block in BLOCKS]}, 50),
        **dict.fromkeys(["mrkdwn", "unfurl_links", "unfurl_media"], BOOLEAN),
    ),
    "teams": record({"type": one_of("message"), "attachments": array(ATTACHMENT)}),
    "discord": record(
        {"content": text(2000)},
        embeds=array(EMBED, 1),  # with more, their sum is limited too
        allowed_mentions=record({"parse": {"items": one_of("roles", "users", "everyone")}}),
    ),
    "pagerduty": {
        "anyOf": [
            record(ROUTE | {"event_action": one_of("trigger"), "payload": INCIDENT}, client=text()),
            record(ROUTE | {"event_action": one_of("resolve")}),
        ]
    },
}
TEAMS_ERROR = (
    "Webhook message delivery failed with error: Microsoft Teams endpoint returned HTTP error"
)
# Each answer is a status, a body and perhaps headers.
TAKEN = {"slack": (200, "ok"), "teams": (202, ""), "discord": (200, "{}"), "pagerduty": (202, "{}")}
INVALID = {
    "slack": (400, "invalid_blocks"),
    "teams": (200, f"{TEAMS_ERROR} 400"),
    "discord": (400, '{"code": 50035, "message": "Invalid Form Body"}'),
    "pagerduty": (400, '{"status": "invalid event", "message": "Event object is invalid"}'),
}
LIMITED = {
    "slack": (429, "rate_limited", {"Retry-After": "0.3"}),
    "teams": (200, f"{TEAMS_ERROR} 429 with ContextId tcid=0"),
    "discord": (429, '{"message": "You are being rate limited.", "retry_after": 0.3}'),
    "pagerduty": (429, ""),
}


def longest(validator, most, value, schema):
    """The strictest way to count characters: an emoji is two. Half of a pair is an error."""
    if isinstance(value, str) and len(value.encode("utf-16-le")) > 2 * most:
        yield ValidationError(f"longer than {most}")


Validator = validators.extend(Draft202012Validator, {"maxLength": longest})


def answer(service, data):
    body = json.loads(data)
    if not Validator(SCHEMAS[service]).is_valid(body):
        return INVALID[service]
    if service == "teams" and len(data.decode().encode("utf-16-le")) > 28_000:
        return 200, f"{TEAMS_ERROR} 413"
    if service == "pagerduty" and len(data) > 512_000:
        return INVALID[service]
    if service == "pagerduty" and body["routing_key"] != KEY:
        return 400, "Invalid routing key"
    return TAKEN[service]


def strings(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in strings(item)]
    return [value] if isinstance(value, str) else []


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        mock, data = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        body, is_json = json.loads(data), self.headers["Content-Type"] == "application/json"
        mock.paths.append(self.path)
        given = mock.fault(body) or (answer(mock.service, data) if is_json else (415, ""))
        if given == TAKEN[mock.service]:
            mock.taken.append(body)
            if body.get("event_action") == "trigger":
                mock.incidents.add(body["dedup_key"])
            else:
                mock.incidents.discard(body.get("dedup_key"))
        status, reply, headers = (*given, {})[:3]
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(reply.encode())

    def log_message(self, *_):
        pass


@contextmanager
def serving(service):
    """`sink` is its entry for a spec. `fault` may give an answer in place of the usual one."""
    with HTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.service, mock.fault = service, lambda body: None
        mock.paths, mock.taken, mock.incidents = [], [], set()
        url = f"http://127.0.0.1:{mock.server_port}/{TOKEN}"
        mock.sink = {"type": "webhook", "format": service, "url": url}
        mock.sink |= {"routing_key": KEY} if service == "pagerduty" else {}
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield mock
        finally:
            mock.shutdown()
