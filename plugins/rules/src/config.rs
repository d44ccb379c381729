use std::collections::BTreeMap;

use mortise_sdk::prelude::*;
use mortise_sdk::serde_json::Value;

/// The server fails a hook that sets one of its claims. Refusing them here shows the mistake before it stops every
/// token.
const RESERVED_CLAIMS: &str = "iss sub aud exp nbf iat jti azp nonce auth_time amr acr sid at_hash c_hash scope \
                               client_id grant_id cnf act events active email email_verified name \
                               preferred_username groups roles permissions";

/// A hook's configuration.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Config {
    /// Lets in only those with an address at one of these domains. `*.example.org` stands for its subdomains.
    pub(crate) allowed_email_domains: Vec<String>,
    /// Takes the domain of an address on trust, although nobody has verified the address.
    pub(crate) allow_unverified_email: bool,
    /// The instances at which `allowed_email_domains` does not apply.
    pub(crate) exempt_instances: Vec<String>,
    /// Roles for the members of a provider's groups, given anew at each sign-in.
    pub(crate) group_roles: Vec<GroupRoles>,
    /// Further claims, each with its value.
    pub(crate) claims: BTreeMap<String, Value>,
    /// Further claims, each with the name of the user's attribute that holds its value.
    pub(crate) attribute_claims: BTreeMap<String, String>,
    /// The clients whose tokens get the further claims. By default, all.
    pub(crate) claim_clients: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct GroupRoles {
    /// The instance that reports the group. At another provider, anyone might create a group of that name.
    pub(crate) instance: String,
    /// The group, spelt exactly as the instance reports it.
    pub(crate) group: String,
    /// The roles of its members.
    pub(crate) roles: Vec<String>,
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-');
        let is_domain = |domain: &String| domain.strip_prefix("*.").unwrap_or(domain).split('.').all(is_label);
        if !self.allowed_email_domains.iter().all(is_domain) {
            return Err(Problem::new("allowed_email_domains", "must hold domains, such as `example.org`"));
        }
        if self
            .group_roles
            .iter()
            .any(|rule| rule.instance.is_empty() || rule.group.is_empty() || rule.roles.is_empty())
        {
            return Err(Problem::new("group_roles", "must each name an instance, a group and at least one role"));
        }
        self.claims.keys().try_for_each(|name| check_claim("claims", name))?;
        self.attribute_claims.keys().try_for_each(|name| check_claim("attribute_claims", name))
    }

    /// Only ASCII is folded, since Unicode lowers some lookalikes, such as the Kelvin sign, to ASCII letters.
    pub(crate) fn allows(&self, email: &str) -> bool {
        let Some((_, domain)) = email.split_once('@').filter(|(_, domain)| !domain.contains('@')) else { return false };
        let domain = domain.to_ascii_lowercase();
        self.allowed_email_domains.iter().any(|allowed| {
            let allowed = allowed.to_ascii_lowercase();
            allowed.strip_prefix('*').map_or(domain == allowed, |parent| domain.ends_with(parent))
        })
    }
}

fn check_claim(key: &str, name: &str) -> Result<(), Problem> {
    if name.is_empty() || RESERVED_CLAIMS.split(' ').any(|reserved| reserved == name) {
        return Err(Problem::new(format!("{key}.{name}"), "is not a claim that a hook may set"));
    }
    Ok(())
}
