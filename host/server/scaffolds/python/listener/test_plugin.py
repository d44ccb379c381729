from mortise_sdk.testing import Instance
from plugin import Diary


def test_an_event_is_logged() -> None:
    diary = Instance(Diary)
    diary.deliver("user.created", {"user_id": "ada"})
    assert diary.log_lines == ["heard of user.created about ada"]
