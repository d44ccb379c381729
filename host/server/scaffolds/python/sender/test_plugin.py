import json

from mortise_sdk import http
from mortise_sdk.testing import Instance
from plugin import Courier


def test_a_message_is_posted() -> None:
    courier = Instance(Courier, {"url": "https://post.example/messages"})
    courier.on("POST", "https://post.example/messages", http.Response(202))
    courier.send("ada@example.org", "Your code is 123456.", subject="Code")
    assert json.loads(courier.requests[0].body)["to"] == "ada@example.org"
