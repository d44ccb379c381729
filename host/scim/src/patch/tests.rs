use mortise_identity::Result;
use mortise_model::ScimKind;
use serde_json::{Value, json};

use crate::error::scim_type;
use crate::schema::{ENTERPRISE, attributes_of};

fn patched(kind: ScimKind, document: &Value, operation: Value) -> Result<Value> {
    let request = json!({ "Operations": [operation] });
    let document = document.as_object().unwrap().clone();
    super::apply(attributes_of(kind), document, request.as_object().unwrap()).map(Value::Object)
}

fn kim() -> Value {
    json!({
        "userName": "kim",
        "name": { "givenName": "Kim", "familyName": "Lee" },
        "emails": [{ "type": "home", "value": "k@home.example", "primary": true }],
    })
}

#[test]
fn a_user_is_patched_as_entra_and_okta_mean_it() {
    let department = format!("{ENTERPRISE}:department");
    let home = &kim()["emails"][0];
    for (operation, name, expected) in [
        (json!({ "op": "Replace", "path": "active", "value": "False" }), "active", json!(false)),
        (json!({ "op": "replace", "value": { "active": false, "password": "x" } }), "active", json!(false)),
        (json!({ "op": "replace", "path": "password", "value": "x" }), "password", Value::Null),
        (
            json!({ "op": "Replace", "value": { "name.givenName": "K" } }),
            "name",
            json!({ "givenName": "K", "familyName": "Lee" }),
        ),
        (json!({ "op": "Add", "value": { department: "IT" } }), ENTERPRISE, json!({ "department": "IT" })),
        (
            json!({ "op": "Add", "path": format!("{ENTERPRISE}:manager"), "value": "7" }),
            ENTERPRISE,
            json!({ "manager": { "value": "7" } }),
        ),
        (
            json!({ "op": "Replace", "path": "emails[type eq \"work\"].value", "value": "k@corp.example" }),
            "emails",
            json!([home, { "type": "work", "value": "k@corp.example" }]),
        ),
        (
            json!({ "op": "Add", "path": "roles[primary eq \"True\"].value", "value": "editor" }),
            "roles",
            json!([{ "primary": true, "value": "editor" }]),
        ),
        (
            json!({ "op": "add", "path": "emails", "value": [{ "value": "a@b.example", "primary": true }] }),
            "emails",
            json!([
                { "type": "home", "value": "k@home.example", "primary": false },
                { "value": "a@b.example", "primary": true },
            ]),
        ),
        (json!({ "op": "Remove", "path": "emails[type eq \"home\"]" }), "emails", Value::Null),
        (json!({ "op": "add", "path": "urn:example:2.0:User:badge", "value": "x" }), "badge", Value::Null),
    ] {
        assert_eq!(patched(ScimKind::User, &kim(), operation.clone()).unwrap()[name], expected, "{operation}");
    }
}

#[test]
fn only_the_members_that_are_named_leave() {
    let group = json!({ "displayName": "Ops", "members": [{ "value": "a" }, { "value": "b" }] });
    let only_b = json!([{ "value": "b" }]);
    for (operation, expected) in [
        (json!({ "op": "Remove", "path": "members", "value": [{ "$ref": null, "value": "a" }] }), &only_b),
        (json!({ "op": "remove", "path": "members[value eq \"a\"]" }), &only_b),
        (json!({ "op": "Remove", "path": "members", "value": [] }), &group["members"]),
        (json!({ "op": "replace", "value": { "id": "g", "displayName": "New" } }), &group["members"]),
        (json!({ "op": "remove", "path": "members" }), &Value::Null),
    ] {
        assert_eq!(&patched(ScimKind::Group, &group, operation.clone()).unwrap()["members"], expected, "{operation}");
    }
}

#[test]
fn each_refusal_has_its_type() {
    for (operation, expected) in [
        (json!({ "op": "move", "path": "title" }), "invalidSyntax"),
        (json!({ "op": "remove" }), "noTarget"),
        (json!({ "op": "replace", "path": "emails[type co \"x\"].value", "value": "a" }), "noTarget"),
        (json!({ "op": "remove", "path": "userName" }), "mutability"),
        (json!({ "op": "replace", "path": "id", "value": "a" }), "mutability"),
        (json!({ "op": "add", "path": "shoeSize", "value": "9" }), "invalidPath"),
        (json!({ "op": "add", "path": "active", "value": "no" }), "invalidValue"),
    ] {
        let error = patched(ScimKind::User, &kim(), operation.clone()).unwrap_err();
        assert_eq!(scim_type(&error).as_deref(), Some(expected), "{operation}");
    }
}

#[test]
fn a_long_value_is_not_copied_into_a_long_list() {
    let group = json!({ "displayName": "Ops", "members": vec![json!({ "value": "a" }); 1000] });
    let operation = json!({ "op": "replace", "path": "members[value pr].value", "value": "x".repeat(100_000) });
    let error = patched(ScimKind::Group, &group, operation).unwrap_err();
    assert!(format!("{error:?}").contains("too much for one request"), "{error:?}");
}
