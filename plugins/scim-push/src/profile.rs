//! A user as the app should have them.

use std::collections::{BTreeMap, BTreeSet};

use mortise_sdk::serde_json::{Value, json};
use mortise_sdk::users::User;

use crate::Config;
use crate::app::is_same_name;

/// Values, by their SCIM paths.
pub struct Profile(BTreeMap<&'static str, Value>);

/// Apps trust an address, and anyone can claim one, so no other is sent.
pub fn confirmed_email(user: &User) -> Option<&str> {
    if user.email_verified { user.email.as_deref() } else { None }
}

pub fn has_email(account: &Value, address: &str) -> bool {
    account["emails"].as_array().is_some_and(|all| all.iter().any(|email| is_same_name(&email["value"], address)))
}

/// An app may leave `active` out, or send it as text.
pub fn is_deactivated(account: &Value) -> bool {
    account["active"] == false || is_same_name(&account["active"], "false")
}

impl Profile {
    pub fn of(config: &Config, user: &User) -> Self {
        let email = confirmed_email(user);
        let attribute = |name: &str| user.attributes.get(name).and_then(Value::as_str);
        let texts = [
            ("externalId", Some(user.id.as_str())),
            ("userName", if config.email_as_user_name { email } else { user.username.as_deref().or(email) }),
            ("displayName", user.display_name.as_deref()),
            ("name.givenName", attribute("given_name")),
            ("name.familyName", attribute("family_name")),
        ];

        let mut values = BTreeMap::from([("active", Value::Bool(true))]);
        for (path, text) in texts {
            if let Some(text) = text {
                values.insert(path, Value::from(text));
            }
        }
        if let Some(email) = email {
            values.insert("emails", json!([{ "value": email, "type": "work", "primary": true }]));
        }
        Self(values)
    }

    pub fn user_name(&self) -> Option<&str> {
        self.0.get("userName").and_then(Value::as_str)
    }

    pub fn fingerprint(&self) -> String {
        crate::fingerprint(json!(self.0).to_string())
    }

    pub fn paths(&self) -> BTreeSet<String> {
        self.0.keys().map(|path| (*path).to_owned()).collect()
    }

    pub fn resource(&self) -> Value {
        let mut resource = json!({ "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"] });
        for (path, value) in &self.0 {
            match path.split_once('.') {
                Some((parent, child)) => resource[parent][child] = value.clone(),
                None => resource[*path] = value.clone(),
            }
        }
        resource
    }

    /// The operations that bring an account into line. What the app has added stays, unless it is in `sent_before`.
    pub fn differences(&self, account: &Value, sent_before: &BTreeSet<String>) -> Vec<Value> {
        let mut operations = Vec::new();
        for (path, value) in &self.0 {
            if !agrees(account, path, value) {
                operations.push(json!({ "op": "replace", "path": path, "value": value }));
            }
        }
        for path in sent_before {
            let is_dropped = path != "userName" && !self.0.contains_key(path.as_str());
            if is_dropped && !value_at(account, path).is_null() {
                operations.push(json!({ "op": "remove", "path": path }));
            }
        }
        operations
    }
}

fn value_at<'a>(account: &'a Value, path: &str) -> &'a Value {
    path.split('.').fold(account, |value, name| &value[name])
}

fn agrees(account: &Value, path: &str, value: &Value) -> bool {
    match path {
        "active" => !is_deactivated(account),
        "userName" => is_same_name(&account["userName"], value.as_str().unwrap_or_default()),
        "emails" => has_email(account, value[0]["value"].as_str().unwrap_or_default()),
        _ => value_at(account, path) == value,
    }
}
