//! A stand-in for the internal API of a Gropius backend, on loopback. It knows each operation's shape, and refuses
//! what the backend refuses.

use std::sync::{Arc, Mutex, MutexGuard};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::Server;

pub const INTERNAL_TOKEN: &str = "internal-token";
pub const SYNC_SECRET: &str = "the-secret-of-the-sync-workers-0123456789";

/// Each operation, with the declarations, fields and selections that its text must have.
const SHAPES: [(&str, &[&str]); 8] = [
    ("checkUserIsAdmin", &["query ", "($id: ID!)", "node(id: $id)", "... on GropiusUser { id isAdmin }"]),
    ("getBasicGropiusUserData", &["query ", "($id: ID!)", "node(id: $id)", "... on GropiusUser {"]),
    ("createNewUser", &["mutation ", "($input: CreateGropiusUserInput!)", "createGropiusUser(input: $input)"]),
    ("getImsUserDetails", &["query ", "($imsUserId: ID!)", "... on IMSUser {", "ims { id templatedFields {"]),
    (
        "getImsUsersByTemplatedFieldValues",
        &[
            "query ",
            "($imsFilterInput: IMSFilterInput!, $userFilterInput: IMSUserFilterInput!)",
            "imss(filter: $imsFilterInput) { nodes { id users(filter: $userFilterInput) { nodes { id }",
        ],
    ),
    ("createNewImsUserInIms", &["mutation ", "($input: CreateIMSUserInput!)", "createIMSUser(input: $input)"]),
    ("setImsUserLink", &["mutation ", "updateIMSUser(input: { id: $imsUserId, gropiusUser: $gropiusUserId })"]),
    ("legalInformation", &["query ", "legalInformation { nodes { id label priority text } }"]),
];

/// What the backend holds. Every node is an object with an `id`.
#[derive(Default)]
pub struct Graph {
    /// With `username`, `displayName`, `email` and `isAdmin`.
    pub users: Vec<Value>,
    /// With `templatedFields`.
    pub imss: Vec<Value>,
    /// With `ims`, `templatedFields`, and `gropiusUser` once they are linked.
    pub ims_users: Vec<Value>,
    /// With `label`, `priority` and `text`.
    pub legal_information: Vec<Value>,
    /// The name of each operation that has arrived.
    pub operations: Vec<String>,
    is_away: bool,
}

#[derive(Clone)]
pub struct GropiusBackend {
    pub url: String,
    graph: Arc<Mutex<Graph>>,
}

/// A server with the table `gropius`, and its backend. `config` follows the table.
pub async fn start(config: &str) -> (Server, GropiusBackend) {
    let backend = GropiusBackend::start().await;
    (Server::start(&format!("{}\n{config}", backend.table())), backend)
}

impl GropiusBackend {
    /// It knows the admin `ada` and the user `sam`, by these ids.
    pub async fn start() -> Self {
        let socket = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let backend = Self { url: format!("http://{}/graphql", socket.local_addr().unwrap()), graph: Arc::default() };
        backend.add_user("ada", "ada", true);
        backend.add_user("sam", "sam", false);

        // On a thread of its own, since a test's runtime stands still while a server starts or a command runs.
        let router = Router::new().route("/graphql", post(answer)).with_state(backend.clone());
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.block_on(async move { axum::serve(TcpListener::from_std(socket).unwrap(), router).await.unwrap() });
        });
        backend
    }

    /// The line of the configuration that leads here.
    pub fn table(&self) -> String {
        let url = &self.url;
        format!("gropius = {{ internal_url = '{url}', token = '{INTERNAL_TOKEN}', sync_secret = '{SYNC_SECRET}' }}")
    }

    pub fn graph(&self) -> MutexGuard<'_, Graph> {
        self.graph.lock().unwrap()
    }

    /// While it is away, a proxy answers 502 for it.
    pub fn set_away(&self, is_away: bool) {
        self.graph().is_away = is_away;
    }

    /// Replaces a user with the same id.
    pub fn add_user(&self, id: &str, username: &str, is_admin: bool) {
        let mut graph = self.graph();
        graph.users.retain(|user| user["id"] != id);
        graph.users.push(json!({ "id": id, "username": username, "displayName": username, "isAdmin": is_admin }));
    }

    /// Null if there is none.
    pub fn user(&self, id: &str) -> Value {
        find(&self.graph().users, &json!(id)).cloned().unwrap_or_default()
    }

    /// `field` is `graphql-url` or `root-url`.
    pub fn add_ims(&self, id: &str, field: &str, url: &str) {
        self.graph().imss.push(json!({ "id": id, "templatedFields": [{ "name": field, "value": url }] }));
    }

    /// As a worker does. `field` is `github_id` or `jira_id`.
    pub fn add_ims_user(&self, id: &str, ims: &str, field: &str, value: Value) {
        let fields = json!([{ "name": field, "value": value }]);
        self.graph().ims_users.push(json!({ "id": id, "ims": ims, "displayName": id, "templatedFields": fields }));
    }

    pub fn add_legal_text(&self, id: &str, label: &str, priority: i64, text: &str) {
        self.graph().legal_information.push(json!({ "id": id, "label": label, "priority": priority, "text": text }));
    }
}

async fn answer(State(backend): State<GropiusBackend>, headers: HeaderMap, body: String) -> (StatusCode, String) {
    let mut graph = backend.graph();
    if graph.is_away {
        return (StatusCode::BAD_GATEWAY, String::new());
    }
    if headers.get("authorization").is_none_or(|given| *given != format!("Bearer {INTERNAL_TOKEN}")) {
        return (StatusCode::FORBIDDEN, "No or invalid authentication token provided".to_owned());
    }

    let request: Value = serde_json::from_str(&body).unwrap();
    let reply = match graph.execute(request["query"].as_str().unwrap(), &request["variables"]) {
        Ok(data) => json!({ "data": data }),
        Err(message) => json!({ "data": null, "errors": [{ "message": message }] }),
    };
    (StatusCode::OK, reply.to_string())
}

impl Graph {
    fn execute(&mut self, query: &str, variables: &Value) -> Result<Value, String> {
        let query = query.split_whitespace().collect::<Vec<_>>().join(" ");
        let name = query.split([' ', '(']).nth(1).unwrap_or_default();
        let (_, parts) = SHAPES.iter().find(|(known, _)| *known == name).ok_or("Unknown operation")?;
        if query.matches('{').count() != query.matches('}').count() {
            return Err("Invalid syntax".to_owned());
        }
        if let Some(part) = parts.iter().find(|part| !query.contains(**part)) {
            return Err(format!("Validation error: {name} lacks `{part}`"));
        }
        self.operations.push(name.to_owned());

        match name {
            "checkUserIsAdmin" | "getBasicGropiusUserData" => {
                check_input(variables, &["id"], &[])?;
                let mut user = find(&self.users, &variables["id"]).cloned();
                if let Some(user) = &mut user {
                    user["__typename"] = "GropiusUser".into();
                }
                Ok(json!({ "node": user }))
            }
            "createNewUser" => self.create_user(&variables["input"]),
            "getImsUserDetails" => self.read_ims_user(variables),
            "getImsUsersByTemplatedFieldValues" => self.search(variables),
            "createNewImsUserInIms" => self.create_ims_user(&variables["input"]),
            "setImsUserLink" => self.link(variables),
            _ => Ok(json!({ "legalInformation": { "nodes": self.legal_information } })),
        }
    }

    fn create_user(&mut self, input: &Value) -> Result<Value, String> {
        check_input(input, &["username", "displayName", "isAdmin"], &["email"])?;
        let username = input["username"].as_str().unwrap_or_default();
        if username.is_empty() || !username.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-') {
            return Err("Invalid username".to_owned());
        }
        if self.users.iter().any(|user| user["username"] == username) {
            return Err("A GropiusUser with the specified username already exists".to_owned());
        }

        let mut user = input.clone();
        user["id"] = format!("gropius-user-{}", self.users.len()).into();
        self.users.push(user.clone());
        Ok(json!({ "createGropiusUser": { "gropiusUser": user } }))
    }

    fn read_ims_user(&self, variables: &Value) -> Result<Value, String> {
        check_input(variables, &["imsUserId"], &[])?;
        let mut node = find(&self.ims_users, &variables["imsUserId"]).cloned();
        if let Some(node) = &mut node {
            node["ims"] = json!(find(&self.imss, &node["ims"]));
            node["__typename"] = "IMSUser".into();
        }
        Ok(json!({ "node": node }))
    }

    fn search(&self, variables: &Value) -> Result<Value, String> {
        let ims_filter = &variables["imsFilterInput"];
        let user_filter = &variables["userFilterInput"];
        check_input(ims_filter, &["templatedFields"], &[])?;
        check_input(user_filter, &["templatedFields"], &[])?;

        let mut nodes = Vec::new();
        for ims in self.imss.iter().filter(|ims| meets(ims, ims_filter)) {
            let users: Vec<&Value> =
                self.ims_users.iter().filter(|user| user["ims"] == ims["id"] && meets(user, user_filter)).collect();
            nodes.push(json!({ "id": ims["id"], "users": { "nodes": users } }));
        }
        Ok(json!({ "imss": { "nodes": nodes } }))
    }

    fn create_ims_user(&mut self, input: &Value) -> Result<Value, String> {
        check_input(input, &["ims", "displayName", "templatedFields"], &["username", "email"])?;
        let ims = find(&self.imss, &input["ims"]).ok_or("No value present")?;
        let is_github = ims["templatedFields"][0]["name"] == "graphql-url";
        let template: &[&str] = if is_github { &["github_id", "github_node_id"] } else { &["jira_id"] };

        let fields = input["templatedFields"].as_array().unwrap();
        for field in fields {
            let name = field["name"].as_str().unwrap();
            if !template.contains(&name) {
                return Err(format!("Unknown templated field {name}"));
            }
            let fits = if name == "github_id" { field["value"].is_number() } else { field["value"].is_string() };
            if !fits {
                return Err(format!("Invalid input for templated field {name}: [wrong type]"));
            }
        }
        if fields.len() != template.len() {
            return Err("Invalid input for templated field: [missing]".to_owned());
        }

        let mut user = input.clone();
        user["id"] = format!("ims-user-{}", self.ims_users.len()).into();
        self.ims_users.push(user.clone());
        Ok(json!({ "createIMSUser": { "imsUser": user } }))
    }

    fn link(&mut self, variables: &Value) -> Result<Value, String> {
        check_input(variables, &["gropiusUserId", "imsUserId"], &[])?;
        find(&self.users, &variables["gropiusUserId"]).ok_or("No value present")?;
        let id = &variables["imsUserId"];
        let ims_user = self.ims_users.iter_mut().find(|user| user["id"] == *id).ok_or("No value present")?;
        ims_user["gropiusUser"] = variables["gropiusUserId"].clone();
        Ok(json!({ "updateIMSUser": { "imsUser": { "id": id } } }))
    }
}

fn find<'a>(nodes: &'a [Value], id: &Value) -> Option<&'a Value> {
    nodes.iter().find(|node| node["id"] == *id)
}

/// Values are compared as they are, so a number is not its text, and a trailing slash counts.
fn meets(node: &Value, filter: &Value) -> bool {
    let fields = node["templatedFields"].as_array().unwrap();
    filter["templatedFields"].as_array().unwrap().iter().all(|wanted| fields.contains(wanted))
}

fn check_input(input: &Value, required: &[&str], optional: &[&str]) -> Result<(), String> {
    if let Some(name) = required.iter().find(|name| input[**name].is_null()) {
        return Err(format!("Field \"{name}\" of a required type was not provided."));
    }
    for name in input.as_object().unwrap().keys() {
        if !required.contains(&name.as_str()) && !optional.contains(&name.as_str()) {
            return Err(format!("Field \"{name}\" is not defined."));
        }
    }
    Ok(())
}
