//! An organization's domains, and which of them a provider of its own serves.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use url::Host;

use crate::{Invalid, OrganizationId, Timestamp};

/// The record that proves a domain is at this label below it.
const PROOF_LABEL: &str = "_mortise-challenge";
/// RFC 1035 §2.3.4, less the room for that label.
const MAX_DOMAIN_BYTES: usize = 253 - PROOF_LABEL.len() - 1;

/// Domains at which anyone can get an address. Their owner must not become the provider of all those people.
const PUBLIC_MAIL_DOMAINS: &str = "
    126.com 163.com aol.com att.net bk.ru bluewin.ch btinternet.com comcast.net daum.net duck.com fastmail.com free.fr
    freenet.de gmail.com gmx.at gmx.ch gmx.com gmx.de gmx.fr gmx.net googlemail.com hanmail.net hey.com hotmail.co.uk
    hotmail.com hotmail.de hotmail.es hotmail.fr hotmail.it icloud.com inbox.ru laposte.net libero.it list.ru live.co.uk
    live.com live.de live.fr mac.com mail.com mail.ru mailbox.org me.com msn.com naver.com orange.fr outlook.com
    outlook.de outlook.fr pm.me posteo.de privaterelay.appleid.com proton.me protonmail.com qq.com rediffmail.com
    seznam.cz sfr.fr sina.com t-online.de tuta.com tutanota.com uol.com.br verizon.net wanadoo.fr web.de wp.pl ya.ru
    yahoo.co.jp yahoo.co.uk yahoo.com yahoo.de yahoo.fr yandex.com yandex.ru ymail.com zoho.com zohomail.com";

/// What the operator decides for the organizations of every tenant.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OrganizationSignIn {
    /// The plugins of which an organization may make providers of its own.
    pub plugins: Vec<String>,
    /// Who is asked for the records that prove domains. By default the system's name servers.
    pub name_servers: Vec<SocketAddr>,
}

impl Default for OrganizationSignIn {
    fn default() -> Self {
        Self { plugins: vec!["oidc".to_owned(), "saml".to_owned()], name_servers: Vec::new() }
    }
}

/// A domain that an organization has claimed. Until it is proved, the claim means nothing to anyone else.
#[derive(Clone, Debug, PartialEq)]
pub struct DomainClaim {
    pub organization: OrganizationId,
    /// As [`ascii_domain`] gives it.
    pub domain: String,
    /// What the TXT record must hold.
    pub challenge: String,
    pub created_at: Timestamp,
    pub proved_at: Option<Timestamp>,
}

impl DomainClaim {
    pub fn record_name(&self) -> String {
        format!("{PROOF_LABEL}.{}", self.domain)
    }
}

/// Whom an organization's own provider signs in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Routing {
    /// Proved domains of the organization. It vouches for addresses in these, and for no others.
    pub domains: BTreeSet<String>,
    /// Whether those addresses sign in through it alone.
    pub enforced: bool,
    /// Whether whoever signs in through it becomes a member.
    pub add_members: bool,
    /// When its present configuration passed a test.
    pub tested_at: Option<Timestamp>,
}

/// The one form in which domains are stored and compared: lower case, and Punycode for an international name (UTS 46).
pub fn ascii_domain(name: &str) -> Result<String, Invalid> {
    let invalid = || Invalid::new("domain", "must be a domain name such as example.org");
    // The parser is that of URLs, which would decode percent signs and drop invisible characters.
    if name.len() > 1000 || !name.chars().all(|c| c.is_alphanumeric() || c == '-' || c == '.') {
        return Err(invalid());
    }
    let Ok(Host::Domain(ascii)) = Host::parse(name.strip_suffix('.').unwrap_or(name)) else { return Err(invalid()) };
    if ascii.len() > MAX_DOMAIN_BYTES || !ascii.contains('.') || !ascii.split('.').all(is_label) {
        return Err(invalid());
    }
    Ok(ascii)
}

fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && !label.starts_with('-')
        && !label.ends_with('-')
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

/// The domain of an email address, as [`ascii_domain`] gives it.
pub fn domain_of_address(address: &str) -> Option<String> {
    let (_, domain) = address.trim().split_once('@')?;
    ascii_domain(domain).ok()
}

/// As [`ascii_domain`], for a domain that an organization may claim.
pub fn claimable_domain(name: &str) -> Result<String, Invalid> {
    let domain = ascii_domain(name)?;
    if PUBLIC_MAIL_DOMAINS.split_whitespace().any(|public| public == domain) {
        return Err(Invalid::new("domain", "belongs to a public mail provider"));
    }
    Ok(domain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_has_one_form() {
        for name in ["Bücher.Example", "xn--bcher-kva.example", "BÜCHER.example."] {
            assert_eq!(ascii_domain(name).unwrap(), "xn--bcher-kva.example");
        }
        assert_eq!(domain_of_address("Ann@Bücher.example").unwrap(), "xn--bcher-kva.example");
        // The first letter is Cyrillic.
        assert_ne!(ascii_domain("\u{430}cme.example").unwrap(), "acme.example");
    }

    #[test]
    fn what_is_no_domain_is_refused() {
        for name in ["", "com", "*.a.example", "a..example", "-a.example", "127.0.0.1", "%61.example", "a.example/x"] {
            assert!(ascii_domain(name).is_err(), "{name}");
        }
        assert_eq!(domain_of_address("ann@other.example@acme.example"), None);
    }

    #[test]
    fn a_public_mail_provider_cannot_be_claimed() {
        for name in ["gmail.com", "GMail.com.", "ｇmail.com"] {
            assert!(claimable_domain(name).unwrap_err().to_string().contains("public mail provider"), "{name}");
        }
    }
}
