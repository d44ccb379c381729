//! One user, as a file describes them.

use mortise_model::{Invalid, JsonObject, Secret, Timestamp, User, UserId, check_text};
use serde_json::Value;

use super::values::{self, is_blank};
use crate::passwords::PasswordHash;

/// The program that wrote a record, if that matters.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Origin {
    /// It was written for Mortise, so a role or an instance that does not exist here is a mistake.
    #[default]
    Mortise,
    Keycloak,
    Auth0Profiles,
    Auth0Hashes,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Link {
    pub(super) instance: String,
    pub(super) subject: String,
    pub(super) blocked: bool,
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Record {
    pub(super) origin: Origin,
    pub(super) id: Option<String>,
    pub(super) username: Option<String>,
    pub(super) email: Option<String>,
    pub(super) email_verified: bool,
    pub(super) display_name: Option<String>,
    pub(super) picture: Option<String>,
    pub(super) locale: Option<String>,
    pub(super) disabled: bool,
    pub(super) password_hash: Option<PasswordHash>,
    pub(super) roles: Vec<String>,
    pub(super) attributes: JsonObject,
    pub(super) links: Vec<Link>,
    pub(super) created_at: Option<Timestamp>,
    pub(super) terms_accepted_at: Option<Timestamp>,
    /// What it has that cannot be carried over.
    pub(super) left_out: Vec<String>,
}

/// A name without its letter case, spaces and punctuation.
pub(super) fn bare(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The field that a column or a key stands for.
pub(super) fn field_of(name: &str) -> Option<&'static str> {
    Some(match bare(name).as_str() {
        "id" | "userid" | "sub" => "id",
        "username" | "login" | "loginname" | "preferredusername" => "username",
        "email" | "emailaddress" | "mail" => "email",
        "emailverified" | "isemailverified" | "verified" => "email_verified",
        "displayname" | "name" | "fullname" => "display_name",
        "firstname" | "givenname" => "given_name",
        "lastname" | "familyname" | "surname" => "family_name",
        "passwordhash" | "password" | "hashedpassword" | "encryptedpassword" | "passworddigest" => "password_hash",
        "roles" | "role" => "roles",
        "groups" | "group" => "groups",
        "disabled" | "isdisabled" | "blocked" => "disabled",
        "enabled" | "isenabled" | "active" | "isactive" => "enabled",
        "picture" => "picture",
        "locale" => "locale",
        "attributes" => "attributes",
        "identities" | "linkedidentities" => "identities",
        "createdat" => "created_at",
        "termsacceptedat" => "terms_accepted_at",
        _ => return None,
    })
}

/// The `team` of `attributes.team`.
fn attribute_of(name: &str) -> Option<&str> {
    let (head, attribute) = values::trimmed(name).split_once('.')?;
    head.eq_ignore_ascii_case("attributes").then_some(attribute)
}

impl Link {
    /// `{"instance": …, "subject": …}`, or `instance:subject`.
    fn read(value: &Value) -> Result<Self, Invalid> {
        let form = || Invalid::new("identities", "must each be `instance:subject`, or have `instance` and `subject`");
        let [instance, subject] = match value.as_str().and_then(|text| text.split_once(':')) {
            Some((instance, subject)) => [instance, subject].map(Value::from),
            None => ["instance", "subject"].map(|key| value[key].clone()),
        };
        let instance = values::text("identities", &instance).map_err(|_| form())?;
        let subject = values::text("identities", &subject).map_err(|_| form())?;
        check_text("identities.subject", &subject, 512)?;
        let blocked = !is_blank(&value["blocked"]) && values::flag("identities.blocked", &value["blocked"])?;
        Ok(Self { instance, subject, blocked })
    }
}

impl Record {
    pub(super) fn read(fields: Vec<(String, Value)>) -> Result<Self, Invalid> {
        let mut record = Self::default();
        let mut known: Vec<(&'static str, String, Value)> = Vec::new();
        for (name, value) in fields.into_iter().filter(|(_, value)| !is_blank(value)) {
            if let Some(attribute) = attribute_of(&name) {
                record.attributes.insert(attribute.to_owned(), value);
            } else if let Some(field) = field_of(&name) {
                match known.iter().position(|(earlier, ..)| *earlier == field) {
                    None => known.push((field, name, value)),
                    Some(at) if known[at].2 == value => {}
                    Some(at) => {
                        let problem = format!("is given twice, as {:?} and {name:?}; remove one", known[at].1);
                        return Err(Invalid::new(field, problem));
                    }
                }
            } else {
                record.left_out.push(format!("the unknown field {name:?}"));
            }
        }
        let (mut name_parts, mut groups) = ([None, None], Vec::new());
        for (field, _, value) in known {
            match field {
                "given_name" => name_parts[0] = Some(values::text(field, &value)?),
                "family_name" => name_parts[1] = Some(values::text(field, &value)?),
                "groups" => groups = values::texts(field, value)?,
                _ => record.set(field, value)?,
            }
        }
        let name_parts: Vec<String> = name_parts.into_iter().flatten().collect();
        if record.display_name.is_none() && !name_parts.is_empty() {
            record.display_name = Some(name_parts.join(" "));
        }
        if !groups.is_empty() {
            groups.iter().try_for_each(|group| check_text("groups", group, 512))?;
            record.attributes.insert(User::GROUPS.to_owned(), Value::from(groups));
        }
        Ok(record)
    }

    fn set(&mut self, field: &'static str, value: Value) -> Result<(), Invalid> {
        match field {
            "id" => self.id = Some(values::text(field, &value)?),
            "username" => self.username = Some(values::text(field, &value)?),
            "email" => self.email = Some(values::text(field, &value)?),
            "display_name" => self.display_name = Some(values::text(field, &value)?),
            "picture" => self.picture = Some(values::text(field, &value)?),
            "locale" => self.locale = Some(values::text(field, &value)?),
            "email_verified" => self.email_verified = values::flag(field, &value)?,
            "disabled" => self.disabled |= values::flag(field, &value)?,
            "enabled" => self.disabled |= !values::flag(field, &value)?,
            "roles" => self.roles = values::texts(field, value)?,
            "attributes" => self.attributes.extend(values::object(field, value)?),
            "identities" => {
                self.links = values::list(field, value)?.iter().map(Link::read).collect::<Result<_, Invalid>>()?;
            }
            "password_hash" => {
                self.password_hash = Some(PasswordHash::import(&Secret::from(values::text(field, &value)?))?);
            }
            _ => match values::time(&value) {
                Some(time) if field == "created_at" => self.created_at = Some(time),
                Some(time) => self.terms_accepted_at = Some(time),
                None => self.left_out.push(format!("a `{field}` that is not written as 2030-01-31T12:00:00Z")),
            },
        }
        Ok(())
    }

    /// The user, with `id` unless the record has its own.
    pub(super) fn user(&self, id: UserId, now: Timestamp) -> Result<User, Invalid> {
        let is_reachable = self.username.is_some() || self.email.is_some() || !self.links.is_empty();
        Invalid::unless(is_reachable, "email", "or `username` is required")?;
        let user = User {
            id: self.id.as_deref().map_or(id, UserId::from),
            username: self.username.clone(),
            email: self.email.clone(),
            email_verified: self.email_verified && self.email.is_some(),
            display_name: self.display_name.clone(),
            picture: self.picture.clone(),
            locale: self.locale.clone(),
            enabled: !self.disabled,
            attributes: self.attributes.clone(),
            terms_accepted_at: self.terms_accepted_at,
            created_at: self.created_at.unwrap_or(now),
            updated_at: now,
        };
        user.check()?;
        Ok(user)
    }
}
