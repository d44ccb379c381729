"""The kinds of plugin, and what one may add. A plugin is one class that inherits from those that it needs.

Each call runs in a fresh instance, so what must last goes into `remember` or `storage`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar, get_args, get_origin

from . import ims, job, routes
from .config import NoConfig
from .errors import OutcomeUnknown, Refused
from .hooks import HookEvent, Verdict
from .manifest import Manifest
from .messages import Event, Outgoing
from .signin import Check, ImsSite, Person, Profile, ProviderTokens, Reply, Step

C = TypeVar("C")


class Plugin(ABC, Generic[C]):
    """What the kinds share. `C` is the dataclass of the configuration, as in `Strategy[Config]`."""

    manifest: ClassVar[Manifest]
    config_type: ClassVar[Any] = NoConfig

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in vars(cls).get("__orig_bases__", ()):
            if issubclass(get_origin(base) or base, Plugin):
                for argument in get_args(base):
                    if not isinstance(argument, TypeVar):
                        cls.config_type = argument

    def __init__(self, config: C) -> None:
        self.config = config

    def check(self) -> None:
        """Raises `BadConfiguration` for a rule that the configuration's types cannot express."""

    def authority(self) -> str | None:
        """Who vouches for a strategy's subjects, such as an issuer; or a connector's base URL."""
        return None


class Strategy(Plugin[C]):
    """A way to sign in."""

    @abstractmethod
    def step(self, step: Step) -> Reply:
        """Takes the flow one step on. An exception never signs anyone in, and never counts as a guess."""


class Hook(Plugin[C]):
    """A rule that runs before a registration, a sign-in or a token."""

    @abstractmethod
    def run(self, event: HookEvent) -> Verdict:
        """Allows or denies. A hook that fails denies."""


class Listener(Plugin[C]):
    """Is told of events after they have happened: one at a time, in order, and each at least once."""

    @abstractmethod
    def handle(self, event: Event) -> None:
        """After any exception the same event comes again, and later ones wait."""


class Sender(Plugin[C]):
    """Hands the server's mail, or its text messages, to a service that delivers them."""

    @abstractmethod
    def send(self, message: Outgoing) -> None:
        """Returns once the service has accepted the message. After `Refused` the server gives it up."""


class Connector(Plugin[C]):
    """A link to an issue management system. With the default methods it only imports."""

    @abstractmethod
    def describe_project(self, context: ims.Context) -> ims.ProjectInfo:
        """What the remote project offers, and whom the credentials stand for."""

    @abstractmethod
    def read(self, context: ims.Context, query: ims.Query) -> ims.Page:
        """One page of what a query selects."""

    def apply(self, context: ims.Context, write: ims.Write) -> ims.Receipt:
        """Makes one change, without retrying. A lost reply is `OutcomeUnknown`."""
        raise Refused("this connector only reads")

    def find_write(self, context: ims.Context, write: ims.Write) -> ims.Receipt | None:
        """Looks for a write whose outcome is unknown. Answer None only if it surely did not happen."""
        raise OutcomeUnknown("this connector cannot look for a write")

    def check_filter(self, context: ims.Context, filter: str) -> None:
        """Refuses a filter that is malformed or could reach beyond the project."""
        raise Refused("this connector takes no filter")

    def read_webhook(self, delivery: ims.Delivery) -> ims.Hint:
        """Checks a webhook's signature and says what it is about."""
        raise Refused("this connector takes no webhooks")


class Revalidation(ABC):
    @abstractmethod
    def revalidate(self, subject: str) -> Profile | None:
        """Asked of a strategy at each token refresh. None means that the person is gone."""


class SyncCredentials(ABC):
    """Keeps a strategy's provider tokens fresh, and ties identities to the people in a tracker."""

    @abstractmethod
    def refresh(self, tokens: ProviderTokens) -> ProviderTokens:
        """Raise `CredentialsDead` only if the provider says so."""

    @abstractmethod
    def sites(self) -> list[ImsSite]:
        """The sites that this instance stands for."""

    def ims_users_of(self, subject: str) -> list[str]:
        """The stable ids under which those sites know a subject."""
        return [subject]


class ConnectionTest(ABC):
    @abstractmethod
    def test_connection(self, callback_url: str) -> list[Check]:
        """Tries what needs no person. It must change nothing at the provider."""


class DirectoryListing(ABC):
    @abstractmethod
    def list_directory(self, push: Callable[[Person], None]) -> bool:
        """Pushes each person as they are read. Answer True only if nobody is missing: the others count as gone."""


class PersonLookup(ABC):
    @abstractmethod
    def find_person(self, login: str) -> Person | None:
        """Someone who has not moved in yet, by an address that anyone may have typed."""


class PasswordScreening(ABC):
    @abstractmethod
    def screen_password(self, event: HookEvent, password: str) -> Verdict:
        """Asked of a hook before a new password is set, if it was granted `mortise:passwords:screen`."""


class Routes(ABC):
    @abstractmethod
    def serve(self, request: routes.Request) -> routes.Response:
        """`Refused` becomes a 400, `NotFound` a 404, `RetryAfter` a 429, and any other exception a 503."""


class Scheduled(ABC):
    @abstractmethod
    def run_job(self) -> int:
        """Does work that is safe to repeat, and returns the seconds before the next run."""

    def run_and_report(self, order: job.Order | None) -> job.Outcome:
        """Override it to learn what an admin has asked for, or to report. It is called in place of `run_job`."""
        return job.Outcome(self.run_job())
