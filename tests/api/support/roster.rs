//! The guest `roster`, which stands in for a directory such as LDAP.

use std::sync::LazyLock;

use super::{Request, Server, guest, json};

/// An instance with this key cannot run.
pub const WRONG_HASH: &str = "sha256 = '0000000000000000000000000000000000000000000000000000000000000000'";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("roster"));

/// The instances `password` and `corp`. `people` lists each one's groups, and `keys` are further keys of `corp`.
pub fn roster(people: &str, keys: &str) -> String {
    format!(
        "[[strategies]]\nid = 'password'\nplugin = 'userpass'\n\
         [[strategies]]\nid = 'corp'\nplugin = 'roster'\nconfig.people = {{ {people} }}\n{keys}\n"
    )
}

impl Server {
    /// A server with the plugin `roster`, at whose instance `corp` the user `sam` has the subject `sam`.
    pub async fn with_roster(config: &str) -> Self {
        let mut server = Self::prepare(config);
        std::fs::write(server.path("data/plugins/roster.wasm"), &*PLUGIN).unwrap();
        server.restart();
        server.admin("POST", "/users/sam/identities").json(json!({ "instance": "corp", "subject": "sam" })).await.ok();
        server
    }

    pub fn login_at_roster(&self, who: &str, pin: &str) -> Request {
        let body = json!({ "instance": "corp", "fields": { "who": who, "pin": pin }, "delivery": "body" });
        self.post("/v1/auth/login").json(body)
    }
}
