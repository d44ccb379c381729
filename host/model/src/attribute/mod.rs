//! The attributes that have rules: the standard claims of OIDC Core §5.1, and those that a tenant declares.
//!
//! Both are stored among a user's `attributes`. Any other attribute is free-form, and only an admin writes it.

mod value;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
pub use value::{AttributeType, text_of};

use crate::{Invalid, JsonObject, Settings, User, check_name, check_text};

pub const PHONE_NUMBER: &str = "phone_number";
pub const PHONE_NUMBER_VERIFIED: &str = "phone_number_verified";

/// The standard claims that are attributes. The others are fields of the user.
pub const STANDARD: [(&str, AttributeType); 12] = [
    ("given_name", AttributeType::Text),
    ("middle_name", AttributeType::Text),
    ("family_name", AttributeType::Text),
    ("nickname", AttributeType::Text),
    ("profile", AttributeType::Url),
    ("website", AttributeType::Url),
    ("gender", AttributeType::Text),
    ("birthdate", AttributeType::Birthdate),
    ("zoneinfo", AttributeType::TimeZone),
    (PHONE_NUMBER, AttributeType::Phone),
    (PHONE_NUMBER_VERIFIED, AttributeType::Boolean),
    ("address", AttributeType::Address),
];

/// Mortise reads these itself: for a user's groups, and in the tenant API.
const RESERVED: [&str; 4] = [User::GROUPS, "email", "sub", "scope"];
/// Each is an input, and a form has a limited number of those.
const MAX_DECLARED: usize = 50;

/// Who may change an attribute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AttributeEditor {
    #[default]
    Admin,
    /// The user, and admins too.
    User,
}

/// Whether sign-up asks for an attribute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AtSignUp {
    #[default]
    No,
    Optional,
    Required,
}

/// A declared attribute of users.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Attribute {
    pub name: String,
    /// By default that of the standard claim with this name, or else `text`.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub declared_type: Option<AttributeType>,
    /// What forms call it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The values of a `choice`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
    pub edit: AttributeEditor,
    pub sign_up: AtSignUp,
}

pub fn standard_type(name: &str) -> Option<AttributeType> {
    STANDARD.into_iter().find(|(claim, _)| *claim == name).map(|(_, kind)| kind)
}

/// Checks the name of an attribute that is declared, or that a provider fills.
pub fn check_attribute_name(field: &str, name: &str) -> Result<(), Invalid> {
    check_name(field, name)?;
    if RESERVED.contains(&name) {
        return Err(Invalid::new(field, format!("must not be `{name}`, which Mortise reads itself")));
    }
    Ok(())
}

/// A confirmation is of one number, so it does not pass to the next.
pub fn unverify_changed_phone(before: &JsonObject, after: &mut JsonObject) {
    if before.get(PHONE_NUMBER) != after.get(PHONE_NUMBER) {
        after.remove(PHONE_NUMBER_VERIFIED);
    }
}

impl Attribute {
    /// With the defaults: only admins edit it, and sign-up does not ask for it.
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    pub fn kind(&self) -> AttributeType {
        self.declared_type.or_else(|| standard_type(&self.name)).unwrap_or(AttributeType::Text)
    }

    /// Its name in forms and in errors.
    pub fn field(&self) -> String {
        format!("attributes.{}", self.name)
    }

    pub fn is_required(&self) -> bool {
        self.sign_up == AtSignUp::Required
    }

    /// Whether it is required and `attributes` has no answer. A required box must be ticked.
    pub fn is_missing_from(&self, attributes: &JsonObject) -> bool {
        self.is_required() && matches!(attributes.get(&self.name), None | Some(Value::Null | Value::Bool(false)))
    }

    /// As it is declared. Nobody is asked for one that access depends on, whatever this says.
    fn is_written_by_users(&self) -> bool {
        self.edit == AttributeEditor::User || self.sign_up != AtSignUp::No
    }

    pub fn check_value(&self, value: &Value) -> Result<(), Invalid> {
        self.kind().check(&self.field(), value, &self.choices)
    }

    fn check(&self, settings: &Settings) -> Result<(), Invalid> {
        let name = &self.name;
        check_attribute_name("attributes.name", name)?;
        if let Some(label) = &self.label {
            check_text("attributes.label", label, 200)?;
        }

        let is_choice = self.kind() == AttributeType::Choice;
        if is_choice == self.choices.is_empty() {
            return Err(Invalid::new("attributes.choices", "must be given for the type `choice`, and for no other"));
        }
        for choice in &self.choices {
            check_text("attributes.choices", choice, 200)?;
        }

        if let Some(standard) = standard_type(name) {
            let fits = self.kind() == standard || (is_choice && standard == AttributeType::Text);
            if !fits {
                return Err(Invalid::new("attributes.type", format!("does not fit the standard claim `{name}`")));
            }
        }

        if self.is_written_by_users() && settings.is_trusted_attribute(name) {
            let problem = format!("must not let users write `{name}`, since access can depend on it");
            return Err(Invalid::new("attributes", problem));
        }
        Ok(())
    }
}

impl Settings {
    /// Whether Mortise vouches for an attribute, or decides on access by it. No user may write such a one.
    pub fn is_trusted_attribute(&self, name: &str) -> bool {
        let mut demands = self.forward_auth.rules.iter().filter_map(|rule| rule.attributes.as_ref());
        name == PHONE_NUMBER_VERIFIED || RESERVED.contains(&name) || demands.any(|wanted| wanted.contains_key(name))
    }

    /// Whether users may write an attribute, at sign-up or later.
    pub fn is_written_by_users(&self, name: &str) -> bool {
        self.declared_attribute(name).is_some_and(Attribute::is_written_by_users) && !self.is_trusted_attribute(name)
    }

    /// The attributes that are declared for users to write, but stay closed to them since access depends on them. The
    /// file and the console can bring that about together.
    pub fn overruled_attributes(&self) -> impl Iterator<Item = &str> {
        let open = self.attributes.iter().filter(|attribute| attribute.is_written_by_users());
        open.map(|attribute| attribute.name.as_str()).filter(|name| self.is_trusted_attribute(name))
    }

    /// A copy to check, in which what is overruled in `earlier` is no fault.
    #[must_use]
    pub fn excusing_overruled(&self, earlier: &Self) -> Self {
        let mut copy = self.clone();
        for attribute in &mut copy.attributes {
            if earlier.overruled_attributes().any(|name| name == attribute.name) {
                attribute.edit = AttributeEditor::Admin;
                attribute.sign_up = AtSignUp::No;
            }
        }
        copy
    }

    /// The standard claims that are not declared, and then all that is declared.
    pub fn typed_attributes(&self) -> Vec<Attribute> {
        let undeclared = STANDARD.into_iter().filter(|(name, _)| self.declared_attribute(name).is_none());
        undeclared.map(|(name, _)| Attribute::named(name)).chain(self.attributes.iter().cloned()).collect()
    }

    /// The attributes that users may change about themselves.
    pub fn editable_attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.untrusted_attributes().filter(|attribute| attribute.edit == AttributeEditor::User)
    }

    /// The attributes that sign-up asks for.
    pub fn sign_up_attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.untrusted_attributes().filter(|attribute| attribute.sign_up != AtSignUp::No)
    }

    fn untrusted_attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|attribute| !self.is_trusted_attribute(&attribute.name))
    }

    pub fn declared_attribute(&self, name: &str) -> Option<&Attribute> {
        self.attributes.iter().find(|attribute| attribute.name == name)
    }

    pub fn check_attribute(&self, name: &str, value: &Value) -> Result<(), Invalid> {
        match self.declared_attribute(name) {
            Some(attribute) => attribute.check_value(value),
            None if standard_type(name).is_some() => Attribute::named(name).check_value(value),
            None => Ok(()),
        }
    }

    /// Checks only the values that change, so that one which is older than its rule does not block other changes.
    pub fn check_attribute_changes(&self, before: &JsonObject, after: &JsonObject) -> Result<(), Invalid> {
        for (name, value) in after {
            if !value.is_null() && before.get(name) != Some(value) {
                self.check_attribute(name, value)?;
            }
        }
        Ok(())
    }

    pub(crate) fn check_declared_attributes(&self) -> Result<(), Invalid> {
        Invalid::unless(self.attributes.len() <= MAX_DECLARED, "attributes", "must be at most 50")?;
        for (index, attribute) in self.attributes.iter().enumerate() {
            attribute.check(self)?;
            if self.attributes[..index].iter().any(|earlier| earlier.name == attribute.name) {
                return Err(Invalid::new("attributes", format!("has `{}` twice", attribute.name)));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::from_json;

    fn problem_of(settings: Value) -> String {
        from_json::<Settings>(settings).unwrap().check().unwrap_err().problem
    }

    #[test]
    fn users_cannot_be_allowed_to_write_what_gives_access() {
        let rules = json!({ "rules": [{ "hosts": ["wiki.example.org"], "attributes": { "unit": "hr" } }] });
        for attribute in [
            json!({ "name": "unit", "edit": "user" }),
            json!({ "name": "unit", "sign_up": "optional" }),
            json!({ "name": "phone_number_verified", "edit": "user" }),
        ] {
            let problem = problem_of(json!({ "forward_auth": rules, "attributes": [attribute] }));
            assert!(problem.contains("access can depend on it"), "{problem}");
        }
        assert!(problem_of(json!({ "attributes": [{ "name": "groups" }] })).contains("Mortise reads itself"));
    }

    #[test]
    fn a_declaration_must_make_sense() {
        assert!(problem_of(json!({ "attributes": [{ "name": "a" }, { "name": "a" }] })).contains("twice"));
        assert!(problem_of(json!({ "attributes": [{ "name": "a", "type": "choice" }] })).contains("`choice`"));
        assert!(problem_of(json!({ "attributes": [{ "name": "website", "type": "text" }] })).contains("standard"));
    }

    #[test]
    fn standard_claims_are_checked_when_they_change() {
        let settings = Settings::default();
        for (name, good, bad) in [
            ("birthdate", json!("0000-02-29"), json!("1990-02-29")),
            ("birthdate", json!("1990"), json!("31.01.1990")),
            ("zoneinfo", json!("America/Port-au-Prince"), json!("Central Time")),
            ("website", json!("https://example.org"), json!("javascript:alert(1)")),
            ("phone_number", json!("+1 (604) 555-1234;ext=5678"), json!("call me")),
            ("address", json!({ "country": "DE" }), json!({ "country": 49 })),
            ("given_name", json!("Zoë"), json!(7)),
        ] {
            assert_eq!(settings.check_attribute(name, &good), Ok(()));
            assert_eq!(settings.check_attribute(name, &bad).unwrap_err().field, format!("attributes.{name}"));

            let stored = JsonObject::from_iter([(name.to_owned(), bad)]);
            assert_eq!(settings.check_attribute_changes(&stored, &stored), Ok(()));
        }
    }
}
