from mortise_sdk import Allow, Deny
from mortise_sdk.testing import Instance
from plugin import Bans


def test_only_banned_users_are_denied() -> None:
    bans = Instance(Bans, {"banned": ["mallory"]})
    assert bans.run("before-sign-in", "ada") == Allow()
    assert isinstance(bans.run("before-sign-in", "mallory"), Deny)
