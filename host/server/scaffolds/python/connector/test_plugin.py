from mortise_sdk import ims
from mortise_sdk.testing import Instance
from plugin import Chores, issue


def test_an_issue_that_is_gone_is_left_out() -> None:
    chores = Instance(Chores, {"titles": ["Water", "Mend"]})
    assert len(chores.read("garden").items) == 2
    assert chores.read("garden", ims.Issues(["garden-2", "garden-3"])).items == [issue("garden", 2, "Mend")]
