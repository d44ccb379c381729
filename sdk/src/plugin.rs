use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::{HookEvent, ImsSite, Manifest, Problem, ProviderTokens, Reply, Result, Standing, Step, Verdict};

/// A way to sign in. Each call runs in a fresh instance, so what must last goes into [`Reply::remember`] or
/// [`storage`](crate::storage).
pub trait Strategy {
    /// An instance's configuration. Its JSON Schema is derived, doc comments become descriptions, and a key
    /// that it does not have is refused.
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name, abilities and needs.
    fn manifest() -> Manifest;

    /// Takes the flow one step on.
    fn step(config: &Self::Config, step: &Step) -> Result<Reply>;

    /// Checks what the configuration's type cannot say.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }

    /// Who vouches for the subjects, such as an issuer or a host. The server refuses to change it under
    /// existing identities, since user 42 on another host is not user 42.
    fn authority(_config: &Self::Config) -> Option<String> {
        None
    }
}

/// Lets the server ask, at each token refresh, whether a person is still there.
pub trait Revalidation: Strategy {
    /// Looks the subject up again.
    fn revalidate(config: &Self::Config, subject: &str) -> Result<Standing>;
}

/// Keeps provider tokens fresh in the vault, and ties identities to the people in a tracker.
pub trait SyncCredentials: Strategy {
    /// Trades tokens for new ones. Answer [`Error::CredentialsDead`](crate::Error) only if the provider says so.
    fn refresh(config: &Self::Config, tokens: ProviderTokens) -> Result<ProviderTokens>;

    /// The sites that an instance stands for.
    fn sites(config: &Self::Config) -> Vec<ImsSite>;

    /// The stable ids under which those sites know a subject. By default, the subject itself.
    fn ims_users_of(_config: &Self::Config, subject: &str) -> Result<Vec<String>> {
        Ok(vec![subject.to_owned()])
    }

    /// The subject behind such an id. By default, the id itself.
    fn subject_of(_config: &Self::Config, ims_user: &str) -> Result<Option<String>> {
        Ok(Some(ims_user.to_owned()))
    }
}

/// A rule that runs before a registration, a sign-in or a token. A hook that fails denies.
pub trait Hook {
    /// The hook's configuration, as for [`Strategy::Config`].
    type Config: DeserializeOwned + JsonSchema;

    /// The plugin's name and needs.
    fn manifest() -> Manifest;

    /// Allows or denies.
    fn run(config: &Self::Config, event: &HookEvent) -> Result<Verdict>;

    /// Checks what the configuration's type cannot say.
    fn check(_config: &Self::Config) -> Result<(), Problem> {
        Ok(())
    }
}
