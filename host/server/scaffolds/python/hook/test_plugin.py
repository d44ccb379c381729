import unittest
from types import SimpleNamespace

from plugin import Hook, signin


def verdict(username):
    return Hook().run(SimpleNamespace(config='{"banned": ["mallory"]}', profile=SimpleNamespace(username=username)))


class Bans(unittest.TestCase):
    def test_only_banned_users_are_denied(self):
        self.assertIsInstance(verdict("ada"), signin.Verdict_Allow)
        self.assertIsInstance(verdict("mallory"), signin.Verdict_Deny)
