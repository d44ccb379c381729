//! The relying party: whom passkeys are bound to.

use std::time::Duration;

use mortise_sdk::prelude::*;
use url::Url;
use webauthn_rs_core::WebauthnCore;
use webauthn_rs_core::proto::UserVerificationPolicy;

/// The longest that WebAuthn §15.1 recommends.
pub const TIMEOUT: Duration = Duration::from_secs(600);

/// An instance's configuration.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Config {
    /// What the browser calls this service. By default `rp_id`.
    name: Option<String>,
    /// The domain that passkeys are bound to: by default the server's host name, or else a parent of it. If it
    /// changes, no earlier passkey works.
    rp_id: Option<String>,
    /// Origins besides the server's own whose pages may use the passkeys.
    origins: Vec<BaseUrl>,
    /// Refuses an authenticator that does not check a PIN, a fingerprint or the like.
    require_user_verification: bool,
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        let is_label = |label: &str| {
            !label.is_empty() && label.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
        };
        if self.rp_id.as_ref().is_some_and(|id| !id.split('.').all(is_label)) {
            return Err(Problem::new("rp_id", "must be a domain in lower case, with no scheme and no port"));
        }
        self.other_origins().map(drop)
    }

    pub(crate) fn policy(&self) -> UserVerificationPolicy {
        if self.require_user_verification {
            UserVerificationPolicy::Required
        } else {
            UserVerificationPolicy::Preferred
        }
    }

    pub(crate) fn party(&self, step: &Step) -> Result<WebauthnCore> {
        // WebAuthn §5.1.3: browsers refuse an address, and a domain that is not the page's or above it.
        let origin = Url::parse(&step.origin).map_err(|_| Error::unavailable("the server's origin is not a URL"))?;
        let Some(host) = origin.domain().map(str::to_owned) else {
            return Err(Error::bad_configuration("rp_id", "needs an issuer with a host name, such as `localhost`"));
        };
        let id = self.rp_id.as_deref().unwrap_or(&host);
        if host != id && !host.ends_with(&format!(".{id}")) {
            return Err(Error::bad_configuration("rp_id", format!("must be {host} or a parent domain of it")));
        }
        let mut origins = self.other_origins()?;
        origins.push(origin);
        let (name, any_subdomain, any_port) = (self.name.as_deref().unwrap_or(id), Some(false), Some(false));
        // The crate's high-level API always demands user verification and a username. What it would see to is done
        // here: a challenge lives in one flow, and a credential is looked up under its own user handle alone.
        Ok(WebauthnCore::new_unsafe_experts_only(name, id, origins, TIMEOUT, any_subdomain, any_port))
    }

    fn other_origins(&self) -> Result<Vec<Url>, Problem> {
        let parse = |origin: &BaseUrl| Url::parse(origin.as_str()).ok().filter(|url| url.path() == "/");
        let origins: Option<Vec<Url>> = self.origins.iter().map(parse).collect();
        origins
            .ok_or_else(|| Problem::new("origins", "must hold origins without a path, such as `https://example.org`"))
    }
}
