"""Writes each event to the server's log. To tell another service, ask for `http` and use `mortise_sdk.http`."""

from mortise_sdk import Event, Listener, Manifest, NoConfig, log


class Diary(Listener[NoConfig]):
    manifest = Manifest("my-plugin", "0.1.0", needs=["log"])

    # After an exception the same event comes again, and later ones wait.
    def handle(self, event: Event) -> None:
        log.info(f"heard of {event.kind} about {event.data.get('user_id') or 'nobody'}")
