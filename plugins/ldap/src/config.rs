use mortise_sdk::prelude::*;

use crate::ber::Element;
use crate::{active_directory, filter};

/// An instance's configuration.
#[derive(Deserialize, JsonSchema)]
pub struct Config {
    /// `ldaps://host`, or `ldap://host` for StartTLS, with a port if it is not the usual one.
    url: String,
    /// Speaks to an `ldap://` server without TLS, so that passwords cross the network in the clear.
    #[serde(default)]
    allow_plaintext: bool,
    /// The certificates to trust, in PEM form, in place of the server's usual roots.
    pub(crate) ca_pem: Option<String>,
    /// The service account that searches. Without one, searches are anonymous.
    pub(crate) bind_dn: Option<String>,
    /// The service account's password.
    pub(crate) bind_password: Option<Secret>,
    /// The subtree that holds the people.
    pub(crate) base_dn: String,
    /// Takes Active Directory's defaults for the keys below, and keeps disabled and expired accounts out.
    #[serde(default)]
    pub(crate) active_directory: bool,
    /// Finds the entry for `{username}`. By default `(uid={username})`.
    user_filter: Option<String>,
    /// The attribute that names a person for good. By default `entryUUID`.
    id_attribute: Option<String>,
    /// The attribute with the username. By default `uid`.
    username_attribute: Option<String>,
    /// The attribute with the name to show. By default `displayName`, or else `cn`.
    name_attribute: Option<String>,
    /// The attribute with the email address. By default `mail`.
    email_attribute: Option<String>,
    /// Counts addresses as verified. Set it only if people cannot edit their own.
    #[serde(default)]
    pub(crate) trust_email: bool,
    /// The subtree that holds the groups. Without it, the groups are the DNs in a person's `memberOf`.
    pub(crate) group_base_dn: Option<String>,
    /// Finds the groups of `{dn}` or `{username}`. By default it looks in `member`, `uniqueMember` and `memberUid`.
    group_filter: Option<String>,
    /// The attribute with a group's name. By default `cn`.
    group_name_attribute: Option<String>,
}

/// The defaults that differ between kinds of directory.
pub(crate) struct Conventions {
    pub user_filter: &'static str,
    pub group_filter: &'static str,
    pub id_attribute: &'static str,
    pub username_attribute: &'static str,
}

const STANDARD: Conventions = Conventions {
    user_filter: "(uid={username})",
    group_filter: "(|(member={dn})(uniqueMember={dn})(memberUid={username}))",
    id_attribute: "entryUUID",
    username_attribute: "uid",
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Transport {
    Tls,
    StartTls,
    Plain,
}

pub(crate) struct Server<'a> {
    pub host: &'a str,
    pub port: u16,
    pub transport: Transport,
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        let is_plain = self.server()?.transport == Transport::Plain;
        if let Some(pem) = &self.ca_pem {
            require(!is_plain, "ca_pem", "has no effect together with allow_plaintext")?;
            let is_certificate = pem.contains("-----BEGIN CERTIFICATE-----") && !pem.contains("PRIVATE KEY");
            require(is_certificate, "ca_pem", "must be certificates in PEM form, and nothing else")?;
        }
        // With an empty password, the service account's bind would pass as an anonymous one.
        let has_password = self.bind_password.as_ref().is_some_and(|password| !password.expose().is_empty());
        require(self.bind_dn.is_none() || has_password, "bind_password", "is required with bind_dn")?;
        require(self.bind_dn.is_some() || self.bind_password.is_none(), "bind_dn", "is required with bind_password")?;
        require(self.base_dn.contains('='), "base_dn", "must be a DN, such as `ou=people,dc=example,dc=org`")?;

        require(self.user_template().contains("{username}"), "user_filter", "must contain {username}")?;
        self.by_username("name")?;
        require(filter::is_name(self.id_attribute()), "id_attribute", "must be an attribute's name")?;
        self.by_id(b"id")?;
        self.check_groups()?;

        let attributes = [
            ("username_attribute", self.username_attribute()),
            ("name_attribute", self.name_attributes()[0]),
            ("email_attribute", self.email_attribute()),
        ];
        attributes.into_iter().try_for_each(|(key, name)| {
            require(name.is_empty() || filter::is_name(name), key, "must be an attribute's name, or empty")
        })
    }

    fn check_groups(&self) -> Result<(), Problem> {
        let Some(base) = &self.group_base_dn else {
            let is_unused = self.group_filter.is_none() && self.group_name_attribute.is_none();
            return require(is_unused, "group_base_dn", "is required with group_filter and group_name_attribute");
        };
        require(base.contains('='), "group_base_dn", "must be a DN, such as `ou=groups,dc=example,dc=org`")?;
        require(filter::is_name(self.group_name_attribute()), "group_name_attribute", "must be an attribute's name")?;
        // Without a placeholder, everyone would be in each group that it finds.
        let is_personal = ["{dn}", "{username}"].into_iter().any(|word| self.group_template().contains(word));
        require(is_personal, "group_filter", "must contain {dn} or {username}")?;
        self.groups_of("cn=name", "name").map(drop)
    }

    /// The server is no part of it, so that a replica can take over.
    pub(crate) fn authority(&self) -> String {
        let parts: Vec<&str> = self.base_dn.split(',').map(str::trim).collect();
        let (base, id) = (parts.join(",").to_lowercase(), self.id_attribute().to_lowercase());
        if id.eq_ignore_ascii_case(self.conventions().id_attribute) {
            base
        } else {
            format!("{base} id_attribute={id}")
        }
    }

    pub(crate) fn server(&self) -> Result<Server<'_>, Problem> {
        let malformed = || Problem::new("url", "must be ldaps://host or ldap://host, with at most a port besides");
        let (scheme, address) = self.url.trim_end_matches('/').split_once("://").ok_or_else(malformed)?;
        let (transport, usual_port) = match (scheme, self.allow_plaintext) {
            ("ldaps", false) => (Transport::Tls, 636),
            ("ldaps", true) => return Err(Problem::new("allow_plaintext", "applies only to an ldap:// URL")),
            ("ldap", false) => (Transport::StartTls, 389),
            ("ldap", true) => (Transport::Plain, 389),
            _ => return Err(malformed()),
        };
        let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
            Some((host, port)) => (host, port.parse::<u16>().map_err(|_| malformed())?),
            None => (address, usual_port),
        };
        if host.is_empty() || !host.chars().all(|c| c.is_ascii_alphanumeric() || "-._[:]".contains(c)) {
            return Err(malformed());
        }
        Ok(Server { host, port, transport })
    }

    pub(crate) fn by_username(&self, username: &str) -> Result<Element, Problem> {
        parse("user_filter", &self.user_template().replace("{username}", &filter::escape(username.as_bytes())))
    }

    /// The entry must still fit `user_filter`, under any name, so that a rename keeps access and a departure ends it.
    pub(crate) fn by_id(&self, id: &[u8]) -> Result<Element, Problem> {
        let anyone = self.user_template().replace("{username}", "*");
        let text = format!("(&({}={}){anyone})", self.id_attribute(), filter::escape(id));
        filter::parse(&text).ok_or_else(|| Problem::new("user_filter", "may compare {username} only by a plain `=`"))
    }

    pub(crate) fn groups_of(&self, dn: &str, username: &str) -> Result<Element, Problem> {
        let text = self.group_template().replace("{dn}", &filter::escape(dn.as_bytes()));
        parse("group_filter", &text.replace("{username}", &filter::escape(username.as_bytes())))
    }

    fn conventions(&self) -> Conventions {
        if self.active_directory { active_directory::CONVENTIONS } else { STANDARD }
    }

    fn user_template(&self) -> &str {
        self.user_filter.as_deref().unwrap_or(self.conventions().user_filter)
    }

    fn group_template(&self) -> &str {
        self.group_filter.as_deref().unwrap_or(self.conventions().group_filter)
    }

    pub(crate) fn id_attribute(&self) -> &str {
        self.id_attribute.as_deref().unwrap_or(self.conventions().id_attribute)
    }

    pub(crate) fn username_attribute(&self) -> &str {
        self.username_attribute.as_deref().unwrap_or(self.conventions().username_attribute)
    }

    /// The first that an entry has counts. An empty name reads nothing.
    pub(crate) fn name_attributes(&self) -> [&str; 2] {
        self.name_attribute.as_deref().map_or(["displayName", "cn"], |name| [name, ""])
    }

    pub(crate) fn email_attribute(&self) -> &str {
        self.email_attribute.as_deref().unwrap_or("mail")
    }

    pub(crate) fn group_name_attribute(&self) -> &str {
        self.group_name_attribute.as_deref().unwrap_or("cn")
    }
}

fn require(holds: bool, key: &str, message: &str) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(Problem::new(key, message)) }
}

fn parse(key: &str, text: &str) -> Result<Element, Problem> {
    filter::parse(text).ok_or_else(|| Problem::new(key, "must be one LDAP filter in parentheses (RFC 4515)"))
}
