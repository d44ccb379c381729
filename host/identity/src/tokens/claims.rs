//! What each scope says about a person (OIDC Core §5.4, RFC 9068 §2.2.3.1).

use std::borrow::Cow;
use std::fmt;

use mortise_model::{
    Client, JsonObject, Organization, OrganizationMember, Scopes, Settings, User, UserId, attribute, scope,
};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::setup::Rights;

/// A claim's value. It is borrowed, since claims are put together for every check of a token.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum Claim<'a> {
    Text(&'a str),
    Flag(bool),
    Seconds(i64),
    List(Vec<&'a str>),
    Json(&'a Value),
    /// OIDC Core §5.1.1.
    Address {
        formatted: &'a str,
    },
    /// RFC 8693 §4.1.
    Actor {
        sub: &'a str,
    },
    /// As it stands in a token.
    Unparsed(&'a RawValue),
}

/// Claims by name. There are so few that a list is faster than a map.
#[derive(Default)]
pub struct Claims<'a>(Vec<(Cow<'a, str>, Claim<'a>)>);

impl<'a> Claims<'a> {
    const USUAL_COUNT: usize = 24;

    pub(crate) fn of_json(claims: &'a JsonObject) -> Self {
        Self(claims.iter().map(|(name, value)| (name.into(), Claim::Json(value))).collect())
    }

    pub fn get(&self, name: &str) -> Option<&Claim<'a>> {
        self.0.iter().find(|(held, _)| held == name).map(|(_, value)| value)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &Claim<'a>)> {
        self.0.iter().map(|(name, value)| (&**name, value))
    }

    pub(crate) fn set(&mut self, name: impl Into<Cow<'a, str>>, value: Claim<'a>) {
        let name = name.into();
        match self.0.iter_mut().find(|(held, _)| *held == name) {
            Some((_, held)) => *held = value,
            None => self.0.push((name, value)),
        }
    }

    /// A claim without a value is left out (OIDC Core §5.3.2).
    fn set_text(&mut self, name: &'a str, text: Option<&'a str>) {
        if let Some(text) = text {
            self.set(name, Claim::Text(text));
        }
    }

    /// Where both have a name, `newer` wins.
    pub(crate) fn updated(mut self, newer: Self) -> Self {
        for (name, value) in newer.0 {
            self.set(name, value);
        }
        self
    }

    /// Names a supporter who is signed in as the user. No mapping or hook can hide that.
    pub(super) fn with_actor(mut self, supporter: Option<&'a UserId>) -> Self {
        if let Some(supporter) = supporter {
            self.set("act", Claim::Actor { sub: supporter.as_str() });
        }
        self
    }

    /// Names the organization, and the user's roles there. These claims are not reserved, so a client's mapping wins,
    /// unless users write its attribute: they could then name any organization.
    pub(crate) fn with_organization(
        mut self,
        settings: &Settings,
        client: &Client,
        member: Option<&'a OrganizationMember>,
    ) -> Self {
        let is_mapped = |name: &str| client.claims.get(name).is_some_and(|from| !settings.is_written_by_users(from));
        for name in [Organization::ID_CLAIM, Organization::ROLES_CLAIM] {
            if client.claims.contains_key(name) && !is_mapped(name) {
                self = self.without(&[name]);
            }
        }

        let Some(member) = member else { return self };
        // Beside a mapped id, the roles would seem to be those in another organization.
        if is_mapped(Organization::ID_CLAIM) {
            return self;
        }
        self.set(Organization::ID_CLAIM, Claim::Text(member.organization.as_str()));
        if !is_mapped(Organization::ROLES_CLAIM) {
            self.set(Organization::ROLES_CLAIM, list(&member.roles));
        }
        self
    }

    pub(crate) fn without(mut self, names: &[&str]) -> Self {
        self.0.retain(|(name, _)| !names.contains(&&**name));
        self
    }
}

impl Serialize for Claims<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for Claims<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(Self::USUAL_COUNT)))
    }
}

impl<'de> Visitor<'de> for Claims<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of claims")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        #[derive(Deserialize)]
        struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

        while let Some((Name(name), value)) = map.next_entry()? {
            self.0.push((name, Claim::Unparsed(value)));
        }
        Ok(self)
    }
}

/// The claims of access tokens, ID tokens and userinfo alike.
pub(super) fn by_scope<'a>(
    client: &'a Client,
    scopes: &Scopes,
    user: Option<&'a User>,
    rights: &'a Rights,
) -> Claims<'a> {
    let mut claims = match user {
        Some(user) => of_user(client, scopes, user, rights),
        None => Claims::default(),
    };
    if scopes.has(scope::ROLES) {
        claims.set("roles", Claim::List(rights.role_names(&client.id)));
    }
    if scopes.has(scope::PERMISSIONS) {
        claims.set("permissions", list(&rights.permissions));
    }
    claims
}

/// The claims that were asked for by name (OIDC Core §5.5), as far as the client still lists their scopes.
pub(super) fn by_name<'a>(client: &'a Client, names: &[String], user: &'a User, rights: &'a Rights) -> Claims<'a> {
    if names.is_empty() {
        return Claims::default();
    }
    let mut claims = by_scope(client, &client.scopes, Some(user), rights);
    claims.0.retain(|(name, _)| names.iter().any(|asked| asked == name));
    claims
}

/// Adds a hook's claims to the user's. The user's win, except `updated_at` and those that come from attributes: these
/// names are not reserved, so a hook may be what fills them.
pub(super) fn with_hooks<'a>(client: &Client, mut of_user: Claims<'a>, of_hooks: &'a JsonObject) -> Claims<'a> {
    of_user.0.retain(|(name, _)| {
        // The user's flag does not vouch for a hook's number.
        if name == attribute::PHONE_NUMBER_VERIFIED && !client.claims.contains_key(&**name) {
            return !of_hooks.contains_key(&**name) && !of_hooks.contains_key(attribute::PHONE_NUMBER);
        }
        if !of_hooks.contains_key(&**name) || client.claims.contains_key(&**name) {
            return true;
        }
        name != "updated_at" && attribute::standard_type(name).is_none()
    });
    Claims::of_json(of_hooks).updated(of_user)
}

fn of_user<'a>(client: &'a Client, scopes: &Scopes, user: &'a User, rights: &'a Rights) -> Claims<'a> {
    let mut claims = Claims::default();
    if scopes.has(scope::PROFILE) {
        claims.set_text("name", user.display_name.as_deref().or(user.username.as_deref()));
        claims.set_text("preferred_username", user.username.as_deref());
        claims.set_text("picture", user.picture.as_deref());
        claims.set_text("locale", user.locale.as_deref());
        claims.set("updated_at", Claim::Seconds(user.updated_at.as_secs()));
        for name in scope::PROFILE_ATTRIBUTES {
            claims.set_text(name, user.attributes.get(name).and_then(Value::as_str));
        }
    }
    if scopes.has(scope::EMAIL)
        && let Some(email) = &user.email
    {
        claims.set("email", Claim::Text(email));
        claims.set("email_verified", Claim::Flag(user.email_verified));
    }
    if scopes.has(scope::ADDRESS) {
        match user.attributes.get("address") {
            Some(Value::String(formatted)) => claims.set("address", Claim::Address { formatted }),
            Some(address @ Value::Object(parts)) if parts.values().all(Value::is_string) => {
                claims.set("address", Claim::Json(address))
            }
            _ => {}
        }
    }
    // The flag is about this number, and not about one that the client maps.
    if scopes.has(scope::PHONE)
        && !client.claims.contains_key(attribute::PHONE_NUMBER)
        && let Some(Value::String(number)) = user.attributes.get("phone_number")
    {
        let is_verified = user.attributes.get("phone_number_verified") == Some(&Value::Bool(true));
        claims.set("phone_number", Claim::Text(number));
        claims.set("phone_number_verified", Claim::Flag(is_verified));
    }
    if scopes.has(scope::GROUPS) {
        claims.set("groups", list(rights.groups.iter().filter(|group| client.shows_group(group))));
    }
    for (name, attribute) in &client.claims {
        // A mapping wins even for a user who lacks its attribute.
        if attribute::standard_type(name).is_some() {
            claims.0.retain(|(held, _)| **held != **name);
        }
        if let Some(value) = user.attributes.get(attribute)
            && !value.is_null()
        {
            claims.set(name, Claim::Json(value));
        }
    }
    claims
}

fn list<'a, T: AsRef<str> + 'a>(items: impl IntoIterator<Item = &'a T>) -> Claim<'a> {
    Claim::List(items.into_iter().map(T::as_ref).collect())
}
