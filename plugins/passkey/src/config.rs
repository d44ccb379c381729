//! The configuration, and the relying party that it describes.

use std::time::Duration;

use mortise_sdk::prelude::*;
use url::Url;
use webauthn_rs_core::WebauthnCore;
use webauthn_rs_core::proto::UserVerificationPolicy;

/// How long a ceremony may take: the longest time that WebAuthn §15.1 recommends.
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
        if let Some(rp_id) = &self.rp_id
            && !is_lower_case_domain(rp_id)
        {
            return Err(Problem::new("rp_id", "must be a domain in lower case, with no scheme and no port"));
        }
        self.other_origins()?;
        Ok(())
    }

    pub(crate) fn user_verification_policy(&self) -> UserVerificationPolicy {
        if self.require_user_verification {
            UserVerificationPolicy::Required
        } else {
            UserVerificationPolicy::Preferred
        }
    }

    pub(crate) fn relying_party(&self, step: &Step) -> Result<WebauthnCore> {
        // WebAuthn §5.1.3: browsers refuse an IP address, and a domain that is neither the page's nor a parent of it.
        let origin = Url::parse(&step.origin).map_err(|_| Error::unavailable("the server's origin is not a URL"))?;
        let Some(host) = origin.domain().map(str::to_owned) else {
            return Err(Error::bad_configuration("rp_id", "needs an issuer with a host name, such as `localhost`"));
        };
        let rp_id = self.rp_id.as_deref().unwrap_or(&host);
        if host != rp_id && !host.ends_with(&format!(".{rp_id}")) {
            return Err(Error::bad_configuration("rp_id", format!("must be {host} or a parent domain of it")));
        }

        let name = self.name.as_deref().unwrap_or(rp_id);
        let mut origins = self.other_origins()?;
        origins.push(origin);
        let allow_subdomains = Some(false);
        let allow_any_port = Some(false);

        // The crate's high-level API always demands user verification and a username, so this plugin uses the core
        // API and keeps two rules itself: a challenge is valid in one flow only, and a credential is looked up only
        // under its own user handle.
        Ok(WebauthnCore::new_unsafe_experts_only(name, rp_id, origins, TIMEOUT, allow_subdomains, allow_any_port))
    }

    fn other_origins(&self) -> Result<Vec<Url>, Problem> {
        self.origins.iter().map(parse_origin).collect()
    }
}

fn parse_origin(origin: &BaseUrl) -> Result<Url, Problem> {
    match Url::parse(origin.as_str()) {
        Ok(url) if url.path() == "/" => Ok(url),
        _ => Err(Problem::new("origins", "must hold origins without a path, such as `https://example.org`")),
    }
}

fn is_lower_case_domain(text: &str) -> bool {
    text.split('.').all(|label| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
    })
}
