import unittest
from types import SimpleNamespace

from plugin import Connector, ims


def ids(selection):
    context = SimpleNamespace(config='{"titles": ["Water", "Mend"]}', project="garden")
    return [item.value.id for item in Connector().read(context, SimpleNamespace(selection=selection)).items]


class Chores(unittest.TestCase):
    def test_an_issue_that_is_gone_is_left_out(self):
        self.assertEqual(ids(ims.Selection_ChangedSince(None)), ["garden-1", "garden-2"])
        self.assertEqual(ids(ims.Selection_Issues(["garden-2", "garden-3"])), ["garden-2"])
