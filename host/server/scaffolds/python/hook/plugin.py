from dataclasses import dataclass, field

from mortise_sdk import Allow, Deny, Hook, HookEvent, Manifest, Verdict


@dataclass
class Config:
    banned: list[str] = field(default_factory=list)
    """Usernames that may not register, sign in or get a token."""


class Bans(Hook[Config]):
    manifest = Manifest("my-plugin", "0.1.0")

    def run(self, event: HookEvent) -> Verdict:
        username = event.profile.username if event.profile else None
        if username and username.lower() in self.config.banned:
            return Deny("You may not sign in here.")
        return Allow()
