import unittest
from types import SimpleNamespace

from plugin import Strategy, signin


def try_phrase(phrase):
    form = signin.Input_Form(signin.Submission([("username", "ada"), ("password", phrase)], None, []))
    return Strategy().step(SimpleNamespace(config='{"phrase": "open sesame"}', input=form)).outcome


class Guests(unittest.TestCase):
    def test_only_the_phrase_lets_a_guest_in(self):
        self.assertEqual(try_phrase("open sesame").value.subject, "ada")
        self.assertIsInstance(try_phrase("open barley"), signin.Outcome_Denied)
