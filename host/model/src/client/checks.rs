//! The rules that a client's settings must meet.

use url::Url;

use super::{Client, GrantType};
use crate::settings::check_web_url;
use crate::{Invalid, Scopes, Span, check_name, check_text, origin, redirect_uri, scope};

impl Client {
    pub fn check(&self) -> Result<(), Invalid> {
        check_name("id", self.id.as_str())?;
        Invalid::unless(self.id != Self::CLI, "id", "is reserved")?;
        if let Some(name) = &self.name {
            check_text("name", name, 200)?;
        }
        self.check_credentials()?;
        self.check_uris()?;
        if let Some(app) = &self.saml {
            Invalid::unless(self.id != Self::APP, "saml", "cannot be set for the built-in client")?;
            app.check(self.allow_http)?;
        }
        self.check_tokens()
    }

    /// Everyone who may read clients sees `jwks`. This is apart from [`Self::check`], so that a set which is already
    /// stored or declared keeps working.
    pub fn check_keys_are_public(&self) -> Result<(), Invalid> {
        /// RFC 7518 §6.2.2, §6.3.2 and §6.4.
        const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

        let Some(set) = &self.jwks else { return Ok(()) };
        let listed = set.get("keys").and_then(|keys| keys.as_array()).into_iter().flatten();
        // One key is often pasted in place of a set.
        let mut keys = listed.filter_map(|key| key.as_object()).chain([set]);
        let has_private_part = keys.any(|key| PRIVATE_MEMBERS.iter().any(|member| key.contains_key(*member)));
        Invalid::unless(!has_private_part, "jwks", "must not hold a private key")
    }

    /// Checks the addresses that `before` lacks. This is apart from [`Self::check`], so that a client which is already
    /// stored or declared keeps working.
    pub fn check_added_redirects(&self, before: &Self) -> Result<(), Invalid> {
        for (field, uris, known) in [
            ("redirect_uris", &self.redirect_uris, &before.redirect_uris),
            ("post_logout_redirect_uris", &self.post_logout_redirect_uris, &before.post_logout_redirect_uris),
        ] {
            for uri in uris {
                if !known.contains(uri) && Url::parse(uri).is_ok_and(|url| redirect_uri::has_unsafe_scheme(&url)) {
                    return Err(Invalid::new(field, format!("has {uri:?}, which has a scheme that is not safe")));
                }
            }
        }
        Ok(())
    }

    fn check_credentials(&self) -> Result<(), Invalid> {
        for (field, secret) in [("secret", &self.secret), ("previous_secret", &self.previous_secret)] {
            if let Some(secret) = secret {
                check_text(field, secret.expose(), 512)?;
            }
        }

        let has_credentials = self.secret.is_some() || self.previous_secret.is_some() || self.has_keys();
        Invalid::unless(!(self.public && has_credentials), "public", "rules out a secret and keys")?;
        Invalid::unless(self.jwks.is_none() || self.jwks_uri.is_none(), "jwks", "rules out `jwks_uri`")?;

        for grant in [GrantType::ClientCredentials, GrantType::TokenExchange] {
            if self.public && self.may_use(grant) {
                return Err(Invalid::new("grants", format!("has `{}`, which needs a secret or keys", grant.name())));
            }
        }
        if self.may_use(GrantType::TokenExchange) && self.exchange_instances.is_empty() {
            return Err(Invalid::new("exchange_instances", "must name an instance"));
        }
        Ok(())
    }

    fn check_uris(&self) -> Result<(), Invalid> {
        for (field, uris) in [
            ("redirect_uris", self.redirect_uris.as_slice()),
            ("post_logout_redirect_uris", &self.post_logout_redirect_uris),
        ] {
            for uri in uris {
                redirect_uri::check(uri, self.allow_http)
                    .map_err(|rule| Invalid::new(field, format!("has {uri:?}, which {rule}")))?;
            }
        }

        for (field, uri) in [("backchannel_logout_uri", &self.backchannel_logout_uri), ("jwks_uri", &self.jwks_uri)] {
            if let Some(uri) = uri {
                check_web_url(field, uri)?;
            }
        }
        if let Some(uri) = &self.frontchannel_logout_uri {
            check_frame_url("frontchannel_logout_uri", uri)?;
        }
        if let Some(url) = &self.home_url {
            check_web_url("home_url", url)?;
        }
        for allowed in &self.allowed_origins {
            origin::check("allowed_origins", allowed)?;
        }

        // RFC 8707 §2
        for resource in &self.resources {
            let is_valid = Url::parse(resource).is_ok_and(|url| url.fragment().is_none());
            Invalid::unless(is_valid, "resources", "must be absolute URIs without a fragment")?;
        }
        Ok(())
    }

    fn check_tokens(&self) -> Result<(), Invalid> {
        for name in self.scopes.iter() {
            let is_valid = Scopes::is_word(name) && name != scope::LOGIN_REGISTER;
            Invalid::unless(is_valid, "scopes", "must be single words, and not `login-register`")?;
        }
        for audience in &self.audience {
            check_text("audience", audience, 512)?;
        }

        for (field, ttl) in [
            ("access_token_ttl", self.access_token_ttl),
            ("id_token_ttl", self.id_token_ttl),
            ("refresh_token_ttl", self.refresh_token_ttl),
            ("offline_ttl", self.offline_lifetime()),
        ] {
            Invalid::unless(ttl >= Span::secs(1), field, "must be at least 1s")?;
        }
        Invalid::unless(self.refresh_retry_window <= Span::minutes(10), "refresh_retry_window", "must be at most 10m")?;

        if let Some(secret) = &self.access_token_secret
            && secret.expose().len() < 32
        {
            return Err(Invalid::new("access_token_secret", "must have 32 bytes or more (RFC 7518 §3.2)"));
        }
        for claim in self.claims.keys() {
            if Self::RESERVED_CLAIMS.contains(&claim.as_str()) {
                return Err(Invalid::new("claims", format!("must not set the reserved claim `{claim}`")));
            }
        }
        Ok(())
    }
}

/// The URL's origin goes into a content security policy, whose syntax allows only these characters in a host.
fn check_frame_url(field: &str, uri: &str) -> Result<(), Invalid> {
    check_web_url(field, uri)?;
    Invalid::unless(!uri.contains('#'), field, "must not have a fragment")?;
    let is_plain = |host: &str| host.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '.');
    let has_plain_host = Url::parse(uri).is_ok_and(|url| url.host_str().is_some_and(is_plain));
    Invalid::unless(has_plain_host, field, "must have a host of letters, digits, `-` and `.`")
}
