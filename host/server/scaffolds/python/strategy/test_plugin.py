from mortise_sdk import Authenticated, Denied
from mortise_sdk.testing import Instance
from plugin import Guests


def test_only_the_phrase_lets_a_guest_in() -> None:
    guests = Instance(Guests, {"phrase": "open sesame"})
    assert isinstance(guests.sign_in().submit(username="ada", password="open sesame"), Authenticated)
    assert isinstance(guests.sign_in().submit(username="ada", password="open barley"), Denied)
