use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::ims::{Context, Delivery, Hint, Page, ProjectInfo, Query, Receipt, Write};
use crate::{
    Check, Error, HookEvent, ImsSite, Listed, Manifest, People, Problem, ProviderTokens, Reply, Result, Standing, Step,
    TestRequest, Verdict,
};

/// A way to sign in. Each call runs in a fresh instance, so what must last goes into [`Reply::remember`] or
/// [`storage`](crate::storage).
///
/// ```
/// use mortise_sdk::prelude::*;
/// use mortise_sdk::testing::{Instance, json};
///
/// struct Guests;
///
/// impl Strategy for Guests {
///     type Config = NoConfig;
///
///     fn manifest() -> Manifest {
///         Manifest::form_strategy("guests", "1.0.0")
///     }
///
///     fn step(_: &NoConfig, step: &Step) -> Result<Reply> {
///         Ok(match step.field("name") {
///             None => Form::new([Field::text("name", "Name")]).into(),
///             Some(name) => Authenticated::new(name).into(),
///         })
///     }
/// }
///
/// let guests = Instance::<Guests>::new(json!({}));
/// let mut flow = guests.sign_in();
/// assert_eq!(flow.start().fields(), ["name"]);
/// assert_eq!(flow.submit(&[("name", "ada")]).authenticated().subject, "ada");
/// ```
pub trait Strategy {
    /// An instance's configuration. Its JSON Schema is derived, doc comments become descriptions, and a key
    /// that it does not have is refused.
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name, abilities and needs.
    fn manifest() -> Manifest;

    /// Runs one step of the flow.
    fn step(config: &Self::Config, step: &Step) -> Result<Reply>;

    /// Checks the rules of the configuration that its type cannot express.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }

    /// Who vouches for the subjects, such as an issuer or a host. The server refuses to change it under
    /// existing identities, since user 42 on another host is not user 42.
    fn authority(_config: &Self::Config) -> Option<String> {
        None
    }
}

/// Lets the server ask, at each token refresh, whether a person still has an account at the provider.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{Instance, json};
/// # struct Staff;
/// # impl Strategy for Staff {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::form_strategy("staff", "1.0.0") }
/// #     fn step(_: &NoConfig, _: &Step) -> Result<Reply> { Ok(Reply::not_allowed("Not today.")) }
/// # }
/// use mortise_sdk::{Revalidation, Standing};
///
/// impl Revalidation for Staff {
///     fn revalidate(_: &NoConfig, subject: &str) -> Result<Standing> {
///         Ok(if subject == "ada" { Standing::Present(Profile::default()) } else { Standing::Gone })
///     }
/// }
///
/// let staff = Instance::<Staff>::new(json!({}));
/// assert!(matches!(staff.revalidate("sam"), Ok(Standing::Gone)));
/// ```
pub trait Revalidation: Strategy {
    /// Looks the subject up again.
    fn revalidate(config: &Self::Config, subject: &str) -> Result<Standing>;
}

/// Lets the server find out whether an instance's configuration works, without anyone signing in.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{Instance, json};
/// # struct Staff;
/// # impl Strategy for Staff {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::form_strategy("staff", "1.0.0") }
/// #     fn step(_: &NoConfig, _: &Step) -> Result<Reply> { Ok(Reply::not_allowed("Not today.")) }
/// # }
/// use mortise_sdk::{Check, CheckOutcome, ConnectionTest, TestRequest};
///
/// impl ConnectionTest for Staff {
///     fn test_connection(_: &NoConfig, _: &TestRequest) -> Result<Vec<Check>> {
///         Ok(vec![Check::not_tried("Password", "Only a sign-in can show that it is right.")])
///     }
/// }
///
/// let staff = Instance::<Staff>::new(json!({}));
/// assert_eq!(staff.test_connection().unwrap()[0].outcome, CheckOutcome::NotTried);
/// ```
pub trait ConnectionTest: Strategy {
    /// Tries what it can, and lists what it cannot. It must change nothing at the provider. It sees no accounts, and
    /// its storage is empty.
    fn test_connection(config: &Self::Config, request: &TestRequest) -> Result<Vec<Check>>;
}

/// Lets the server list everyone who has an account at the provider, in one long call in the background.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{Instance, json};
/// # struct Staff;
/// # impl Strategy for Staff {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::form_strategy("staff", "1.0.0") }
/// #     fn step(_: &NoConfig, _: &Step) -> Result<Reply> { Ok(Reply::not_allowed("Not today.")) }
/// # }
/// use mortise_sdk::{DirectoryListing, Listed, People, Person};
///
/// impl DirectoryListing for Staff {
///     fn list_directory(_: &NoConfig, people: &mut People) -> Result<Listed> {
///         people.push(Person::new("ada", Profile::default()));
///         Ok(Listed::Everyone)
///     }
/// }
///
/// let staff = Instance::<Staff>::new(json!({}));
/// let (people, listed) = staff.list_directory().unwrap();
/// assert_eq!((people.len(), listed), (1, Listed::Everyone));
/// ```
pub trait DirectoryListing: Strategy {
    /// Pushes each person as they are read, so that the directory is never in memory as a whole. It must change
    /// nothing at the provider.
    fn list_directory(config: &Self::Config, people: &mut People) -> Result<Listed>;
}

/// Keeps provider tokens fresh in the vault, and ties identities to the people in a tracker.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{Instance, json};
/// # struct Staff;
/// # impl Strategy for Staff {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::form_strategy("staff", "1.0.0") }
/// #     fn step(_: &NoConfig, _: &Step) -> Result<Reply> { Ok(Reply::not_allowed("Not today.")) }
/// # }
/// use mortise_sdk::{ImsSite, ProviderTokens, SyncCredentials};
///
/// impl SyncCredentials for Staff {
///     // These tokens never expire.
///     fn refresh(_: &NoConfig, tokens: ProviderTokens) -> Result<ProviderTokens> {
///         Ok(tokens)
///     }
///
///     fn sites(_: &NoConfig) -> Vec<ImsSite> {
///         vec![ImsSite::new("gitea", "https://git.example")]
///     }
/// }
///
/// let staff = Instance::<Staff>::new(json!({}));
/// assert_eq!(staff.sites().unwrap()[0].kind, "gitea");
/// ```
pub trait SyncCredentials: Strategy {
    /// Exchanges tokens for new ones. Answer [`Error::CredentialsDead`](crate::Error) only if the provider says so.
    fn refresh(config: &Self::Config, tokens: ProviderTokens) -> Result<ProviderTokens>;

    /// The sites that an instance stands for.
    fn sites(config: &Self::Config) -> Vec<ImsSite>;

    /// The stable ids under which those sites know a subject. By default, the subject itself.
    fn ims_users_of(_config: &Self::Config, subject: &str) -> Result<Vec<String>> {
        Ok(vec![subject.to_owned()])
    }
}

/// A rule that runs before a registration, a sign-in or a token. A hook that fails denies.
///
/// ```
/// use mortise_sdk::prelude::*;
/// use mortise_sdk::testing::{HookInstance, json, person};
/// use mortise_sdk::{Hook, HookEvent, Verdict};
///
/// struct ClosedShop;
///
/// impl Hook for ClosedShop {
///     type Config = NoConfig;
///
///     fn manifest() -> Manifest {
///         Manifest::new("closed-shop", "1.0.0")
///     }
///
///     fn run(_: &NoConfig, event: &HookEvent) -> Result<Verdict> {
///         if event.point == HookEvent::BEFORE_REGISTRATION {
///             return Ok(Verdict::Deny("We take no new members.".into()));
///         }
///         Ok(Verdict::allow())
///     }
/// }
///
/// let shop = HookInstance::<ClosedShop>::new(json!({}));
/// assert!(matches!(shop.before_registration("password", person("ada")), Ok(Verdict::Deny(_))));
/// ```
pub trait Hook {
    /// The hook's configuration, as for [`Strategy::Config`].
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name and needs.
    fn manifest() -> Manifest;

    /// Allows or denies.
    fn run(config: &Self::Config, event: &HookEvent) -> Result<Verdict>;

    /// Checks the rules of the configuration that its type cannot express.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }
}

/// A link to an issue management system. It translates and keeps no state: cursors, merging, retries and conflicts
/// are the server's. The types and helpers are in [`ims`](crate::ims). With the default methods it only imports.
///
/// ```
/// use mortise_sdk::Connector;
/// use mortise_sdk::ims::{Context, ImsUser, Page, ProjectInfo, Query};
/// use mortise_sdk::prelude::*;
/// use mortise_sdk::testing::{ConnectorInstance, json};
///
/// struct Empty;
///
/// impl Connector for Empty {
///     type Config = NoConfig;
///
///     fn manifest() -> Manifest {
///         Manifest::new("empty", "1.0.0")
///     }
///
///     fn describe_project(_: &NoConfig, context: &Context) -> Result<ProjectInfo> {
///         Ok(ProjectInfo {
///             name: context.project.clone(),
///             board_url: format!("https://tracker.example/{}", context.project),
///             caller: ImsUser::new("service"),
///             values: Vec::new(),
///             issue_fields: Vec::new(),
///             extensions: Vec::new(),
///         })
///     }
///
///     fn read(_: &NoConfig, _: &Context, _: &Query) -> Result<Page> {
///         Ok(Page::new(Vec::new()))
///     }
/// }
///
/// let tracker = ConnectorInstance::<Empty>::new(json!({}), "garden");
/// assert_eq!(tracker.describe_project().unwrap().name, "garden");
/// ```
pub trait Connector {
    /// An IMS's configuration, as for [`Strategy::Config`].
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name and needs.
    fn manifest() -> Manifest;

    /// What the remote project offers, and whom the credentials stand for.
    fn describe_project(config: &Self::Config, context: &Context) -> Result<ProjectInfo>;

    /// One page of what a query selects.
    fn read(config: &Self::Config, context: &Context, query: &Query) -> Result<Page>;

    /// Makes one change, without retrying. A lost reply is [`Error::OutcomeUnknown`].
    fn apply(_config: &Self::Config, _context: &Context, _write: &Write) -> Result<Receipt> {
        Err(Error::refused("this connector only reads"))
    }

    /// Looks for a write whose outcome is unknown. After `None` the server sends it again, so answer that only if
    /// it surely did not happen.
    fn find_write(_config: &Self::Config, _context: &Context, _write: &Write) -> Result<Option<Receipt>> {
        Err(Error::OutcomeUnknown("this connector cannot look for a write".to_owned()))
    }

    /// Refuses a filter that is malformed or could reach beyond the project.
    fn check_filter(_config: &Self::Config, _context: &Context, _filter: &str) -> Result<()> {
        Err(Error::refused("this connector takes no filter"))
    }

    /// Checks a webhook's signature and says what it is about.
    fn read_webhook(_config: &Self::Config, _delivery: &Delivery) -> Result<Hint> {
        Err(Error::refused("this connector takes no webhooks"))
    }

    /// Checks the rules of the configuration that its type cannot express.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }

    /// The site's base URL. People's tokens serve an IMS if their strategy's [`SyncCredentials::sites`] name it.
    fn authority(_config: &Self::Config) -> Option<String> {
        None
    }
}
