//! A SCIM server in memory that is as strict as AWS: one `eq` in a filter, one address, no replacing of members.
//! The server's API tests use it too.

use super::{Value, json};

#[derive(Default)]
pub struct FakeApp {
    /// Users and groups, each with its `kind`. A deleted one is null, so that an id is a place in this list.
    resources: Vec<Value>,
    pub writes: usize,
    /// Answers with this status to a request whose body has this text.
    pub fails: Option<(&'static str, u16)>,
}

impl FakeApp {
    pub fn add(&mut self, kind: &str, mut resource: Value) -> Value {
        resource["id"] = json!(self.resources.len().to_string());
        resource["kind"] = json!(kind);
        self.resources.push(resource.clone());
        resource
    }

    /// The user or group with this name, or null.
    pub fn named(&self, name: &str) -> Value {
        let has_name =
            |one: &&Value| one["userName"] == name || (one["kind"] == "Groups" && one["displayName"] == name);
        self.resources.iter().find(has_name).cloned().unwrap_or_default()
    }

    pub fn members(&self, group: &str) -> Vec<String> {
        let members = self.named(group)["members"].as_array().cloned().unwrap_or_default();
        let name = |member: &Value| {
            let place: usize = member["value"].as_str()?.parse().ok()?;
            self.resources[place]["userName"].as_str().map(str::to_owned)
        };
        members.iter().filter_map(name).collect()
    }

    /// `path` is `Users` or `Users/7`.
    pub fn answer(&mut self, method: &str, path: &str, filter: Option<&str>, body: &Value) -> (u16, Value) {
        if let Some((text, status)) = self.fails
            && body.to_string().contains(text)
        {
            return (status, json!({}));
        }
        self.writes += usize::from(method != "GET");
        let Some((_, id)) = path.split_once('/') else {
            return match filter {
                Some(filter) => (200, self.search(path, filter)),
                None => (201, self.add(path, body.clone())),
            };
        };

        let Some(resource) = self.resources.iter_mut().find(|one| one["id"] == id) else { return (404, json!({})) };
        match method {
            "DELETE" => *resource = Value::Null,
            "PATCH" => body["Operations"].as_array().unwrap().iter().for_each(|operation| apply(resource, operation)),
            _ => {}
        }
        (200, resource.clone())
    }

    fn search(&self, kind: &str, filter: &str) -> Value {
        let (attribute, value) = filter.split_once(" eq ").unwrap();
        let value: Value = value.parse().expect("a filter should compare with one JSON string");
        let passes = |one: &&Value| match attribute {
            "members.value" => one["members"].as_array().is_some_and(|all| all.contains(&json!({ "value": value }))),
            _ => one[attribute] == value,
        };
        let found: Vec<&Value> = self.resources.iter().filter(|one| one["kind"] == kind).filter(passes).collect();
        json!({ "totalResults": found.len(), "Resources": found })
    }
}

fn apply(resource: &mut Value, operation: &Value) {
    let path = operation["path"].as_str().unwrap();
    if !path.starts_with("members") {
        assert!(operation["value"][1].is_null(), "only one address is allowed");
        *path.split('.').fold(resource, |value, name| &mut value[name]) = operation["value"].clone();
        return;
    }

    let mut members = resource["members"].as_array().cloned().unwrap_or_default();
    if operation["op"] == "add" {
        members.retain(|member| *member != operation["value"][0]);
        members.push(operation["value"][0].clone());
    } else {
        assert_eq!(operation["op"], "remove");
        members.retain(|member| path != format!("members[value eq {}]", member["value"]));
    }
    resource["members"] = Value::Array(members);
}
