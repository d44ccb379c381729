"""Posts each message to a service as JSON."""

from dataclasses import dataclass

from mortise_sdk import BaseUrl, Manifest, Outgoing, Sender, http, log


@dataclass
class Config:
    url: BaseUrl | None = None
    """Where each message is posted. Without it, a message is only noted in the log."""


class Courier(Sender[Config]):
    manifest = Manifest("my-plugin", "0.1.0", needs=["http", "log"])

    # After `Refused` the server gives the message up. After `Unavailable` it tries again.
    def send(self, message: Outgoing) -> None:
        if self.config.url is None:
            log.warn(f"with no url, this {message.channel} goes nowhere")
            return
        body = {"to": message.to, "subject": message.subject, "text": message.text}
        http.post(self.config.url, json=body, headers={"idempotency-key": message.id}).raise_for_status()
