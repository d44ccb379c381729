//! From what the provider says to a subject and a profile.

use mortise_sdk::prelude::*;

use crate::assertion::{NameId, Statement};
use crate::refusal::Refusal;
use crate::{Config, logout};

const ENTRA_OBJECT_ID: &str = "http://schemas.microsoft.com/identity/claims/objectidentifier";
/// Entra sends it in place of more than 150 groups.
const ENTRA_GROUPS_LINK: &str = "http://schemas.microsoft.com/claims/groups.link";

// The usual names, the best first: Entra's and ADFS's, LDAP's, and those that Okta's and Google's guides suggest.
const USERNAME: &[&str] = &[
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn",
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name",
    "urn:oid:0.9.2342.19200300.100.1.1",
    "username",
    "uid",
];
const NAME: &[&str] = &[
    "http://schemas.microsoft.com/identity/claims/displayname",
    "urn:oid:2.16.840.1.113730.3.1.241",
    "displayName",
    "name",
];
const GIVEN_NAME: &[&str] = &[
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname",
    "urn:oid:2.5.4.42",
    "firstName",
    "givenName",
    "first_name",
];
const FAMILY_NAME: &[&str] = &[
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/surname",
    "urn:oid:2.5.4.4",
    "lastName",
    "sn",
    "last_name",
];
const EMAIL: &[&str] = &[
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress",
    "urn:oid:0.9.2342.19200300.100.1.3",
    "urn:oid:1.2.840.113549.1.9.1",
    "email",
    "mail",
];
const GROUPS: &[&str] = &[
    "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups",
    "http://schemas.xmlsoap.org/claims/Group",
    "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
    "groups",
    "memberOf",
    "isMemberOf",
];

pub fn identify(config: &Config, statement: &Statement) -> Result<Reply, Refusal> {
    let subject = subject_of(config, statement)?;
    if !config.authn_contexts.is_empty() && !config.authn_contexts.contains(&statement.context) {
        return Err("the person did not authenticate in one of the `authn_contexts`".into());
    }
    // A missing group could lift a restriction.
    if config.attributes.groups.as_deref() != Some("") && statement.attributes.contains_key(ENTRA_GROUPS_LINK) {
        return Ok(Reply::not_allowed(
            "You are in more groups than the provider can send. Ask an administrator for help.",
        ));
    }
    for (name, allowed) in &config.required_attributes {
        if !statement.values(name).iter().any(|value| allowed.contains(value)) {
            return Ok(Reply::not_allowed("Your account at the provider may not sign in here."));
        }
    }

    if config.single_logout
        && let Some(name_id) = &statement.name_id
    {
        logout::remember(name_id, &subject);
    }
    // It gets no `amr`: `mfa` would let a provider waive this server's second factor.
    let person = Authenticated::new(subject)
        .profile(profile_of(config, statement))
        .with_auth_time(u64::try_from(statement.authenticated_at).unwrap_or_default());
    Ok(person.into())
}

fn subject_of(config: &Config, statement: &Statement) -> Result<String, Refusal> {
    let attribute = config.subject_attribute.as_deref().unwrap_or(ENTRA_OBJECT_ID);
    if config.subject_attribute.is_some() || statement.attributes.contains_key(attribute) {
        let [subject] = statement.values(attribute) else {
            return Err(Refusal::Message(format!("the attribute {attribute} does not have exactly one value")));
        };
        return Ok(subject.clone());
    }

    let Some(name_id) = &statement.name_id else { return Err("the assertion has no NameID".into()) };
    if name_id.value.trim().is_empty() {
        return Err("the NameID is empty".into());
    }
    if name_id.format == NameId::TRANSIENT {
        return Err("the NameID is transient, so set `name_id_format` or `subject_attribute`".into());
    }
    if name_id.format == NameId::EMAIL && !config.allow_email_subject {
        return Err("the NameID is an email address, so set `subject_attribute` or `allow_email_subject`".into());
    }
    Ok(name_id.value.clone())
}

fn profile_of(config: &Config, statement: &Statement) -> Profile {
    let mapping = &config.attributes;
    let first = |name: &Option<String>, usual: &[&str]| {
        statement.mapped(name.as_deref(), usual).first().map(|value| value.trim().to_owned())
    };

    let mut email = first(&mapping.email, EMAIL);
    if email.is_none()
        && mapping.email.is_none()
        && let Some(name_id) = &statement.name_id
        && name_id.format == NameId::EMAIL
    {
        email = Some(name_id.value.trim().to_owned());
    }

    let given_name = first(&mapping.given_name, GIVEN_NAME);
    let family_name = first(&mapping.family_name, FAMILY_NAME);
    let mut display_name = first(&mapping.name, NAME);
    let parts: Vec<&str> = [given_name.as_deref(), family_name.as_deref()].into_iter().flatten().collect();
    if display_name.is_none() && mapping.name.is_none() && !parts.is_empty() {
        display_name = Some(parts.join(" "));
    }

    let groups = statement.mapped(mapping.groups.as_deref(), GROUPS);
    let mut profile = Profile {
        username: first(&mapping.username, USERNAME),
        display_name,
        email_verified: config.trust_email && email.is_some(),
        email,
        // Not trimmed: whoever can name a group at the provider could add a space to another's name.
        groups: groups.to_vec(),
        ..Profile::default()
    }
    .with_standard_claims(&mortise_sdk::serde_json::json!({ "given_name": given_name, "family_name": family_name }));

    for (own_name, name) in &mapping.further {
        profile = match statement.values(name) {
            [] => profile,
            [value] => profile.with_attribute(own_name, value.trim()),
            values => profile.with_attribute(own_name, values.iter().map(|value| value.trim()).collect::<Vec<_>>()),
        };
    }
    profile
}

impl Statement {
    fn values(&self, name: &str) -> &[String] {
        self.attributes.get(name).map(Vec::as_slice).unwrap_or_default()
    }

    /// The values of the configured attribute, or else of the first usual one that has any.
    fn mapped(&self, configured: Option<&str>, usual: &[&str]) -> &[String] {
        match configured {
            Some("") => &[],
            Some(name) => self.values(name),
            None => usual.iter().map(|name| self.values(name)).find(|values| !values.is_empty()).unwrap_or_default(),
        }
    }
}
