//! The calls of Gropius's two sync workers, and the IMS users that they depend on.

use axum::Router;
use axum::routing::get;
use tokio::net::TcpListener;

use crate::support::gropius_backend::{GropiusBackend, SYNC_SECRET, start};
use crate::support::*;

/// A server that takes pasted tokens for GitHub and both editions of Jira, and a backend with an IMS for each.
struct Installation {
    server: Server,
    backend: GropiusBackend,
}

/// Every token is the same person's. Returns the base URL.
async fn trackers() -> String {
    let github = r#"{"id": 1001, "node_id": "U_sam", "login": "sam-gh"}"#;
    let router = Router::new()
        .route("/gh/api/v3/user", get(move || async move { github }))
        .route("/gh/api/v3/user/emails", get(|| async { "[]" }))
        .route("/dc/rest/api/2/myself", get(|| async { r#"{"key": "JIRAUSER1", "name": "sam"}"# }))
        .route("/cloud/rest/api/2/myself", get(|| async { r#"{"accountId": "7:sam", "displayName": "Sam"}"# }));
    let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    tokio::spawn(async move { axum::serve(socket, router).await.unwrap() });
    url
}

impl Installation {
    async fn start() -> Self {
        let url = trackers().await;
        let config = format!(
            "[[strategies]]\nid = 'gh'\nplugin = 'github-token'\nconfig.url = '{url}/gh'\n\
             [[strategies]]\nid = 'dc'\nplugin = 'jira-token'\n\
             config = {{ url = '{url}/dc', edition = 'data-center' }}\n\
             [[strategies]]\nid = 'cloud'\nplugin = 'jira-token'\nconfig.url = '{url}/cloud'\n"
        );
        let (server, backend) = start(&config).await;
        backend.add_ims("github", "graphql-url", &format!("{url}/gh/api/graphql"));
        backend.add_ims("data-center", "root-url", &format!("{url}/dc/"));
        backend.add_ims("cloud", "root-url", &format!("{url}/cloud"));
        backend.add_ims("elsewhere", "graphql-url", "https://git.example.org/api/graphql");
        Self { server, backend }
    }

    async fn connect(&self, instance: &str, fields: Value) {
        let token = self.server.token_of("sam", "login").await;
        let enrolment = json!({ "instance": instance, "fields": fields, "sync": true });
        self.server.post("/v1/auth/identities").bearer(&token).json(enrolment).await.ok();
    }

    async fn deliver(&self) {
        self.server.advance(Span::secs(10));
        self.server.run_job(Job::Listeners).await;
    }

    fn token(&self, ims_user: &str) -> Request {
        self.server.get(&format!("/api/sync/get-ims-token/{ims_user}")).bearer(SYNC_SECRET)
    }

    fn link(&self, ims_users: &[&str]) -> Request {
        let request = self.server.request("PUT", "/api/sync/link-ims-users");
        request.bearer(SYNC_SECRET).json(json!({ "imsUserIds": ims_users }))
    }

    /// The user whom each IMS user is linked to, in the order of their creation.
    fn links(&self) -> Value {
        self.backend.graph().ims_users.iter().map(|user| user["gropiusUser"].clone()).collect()
    }
}

#[tokio::test]
async fn connecting_github_creates_an_ims_user_once_the_backend_is_back_and_its_token_outlasts_an_outage() {
    let site = Installation::start().await;
    site.backend.set_away(true);
    site.connect("gh", json!({ "token": "gh-token" })).await;
    site.deliver().await;
    assert_eq!(site.links(), json!([]));

    site.backend.set_away(false);
    site.deliver().await;
    assert_eq!(site.links(), json!(["sam"]));
    let created = site.backend.graph().ims_users[0].clone();
    let fields = json!([{ "name": "github_id", "value": 1001 }, { "name": "github_node_id", "value": "U_sam" }]);
    assert_eq!(json!([created["ims"], created["templatedFields"]]), json!(["github", fields]));

    let reply = json!({ "token": "gh-token", "isImsUserKnown": true, "message": null });
    for is_away in [true, false] {
        site.backend.set_away(is_away);
        assert_eq!(site.token(text(&created["id"])).await.ok(), reply);
    }
    site.backend.set_away(true);
    site.token("never-seen").await.fails_saying(503, "backend is unavailable");
}

#[tokio::test]
async fn connecting_jira_links_every_ims_user_with_that_id_and_each_edition_has_its_shape() {
    let site = Installation::start().await;
    site.backend.add_ims_user("first", "data-center", "jira_id", json!("JIRAUSER1"));
    site.backend.add_ims_user("second", "data-center", "jira_id", json!("JIRAUSER1"));
    site.backend.add_ims_user("other", "data-center", "jira_id", json!("JIRAUSER2"));
    site.connect("dc", json!({ "token": "dc-token" })).await;
    site.connect("cloud", json!({ "email": "sam@example.org", "token": "api-token" })).await;
    site.deliver().await;
    assert_eq!(site.links(), json!(["sam", "sam", null, "sam"]));

    let personal = json!({ "token": "dc-token", "type": "PAT", "isImsUserKnown": true, "message": null });
    assert_eq!(site.token("second").await.ok(), personal);
    let unusable = json!({ "token": null, "isImsUserKnown": true, "message": null });
    assert_eq!(site.token("ims-user-3").await.ok(), unusable);

    site.server.admin("PATCH", "/users/sam").json(json!({ "enabled": false })).await.ok();
    assert_eq!(site.token("second").await.ok(), unusable);
}

#[tokio::test]
async fn a_workers_ims_user_is_linked_but_no_placeholder_or_stranger() {
    let site = Installation::start().await;
    site.connect("gh", json!({ "token": "gh-token" })).await;
    site.deliver().await;
    let nobodys = ["stranger", "zero", "jira-zero", "namesake", "unknown"];
    site.backend.add_ims_user("stranger", "github", "github_id", json!(9));
    site.backend.add_ims_user("zero", "github", "github_id", json!(0));
    site.backend.add_ims_user("jira-zero", "data-center", "jira_id", json!("0"));
    site.backend.add_ims_user("namesake", "elsewhere", "github_id", json!(1001));
    site.backend.add_ims_user("own", "github", "github_id", json!(1001));
    site.backend.add_ims_user("late", "github", "github_id", json!(1001));
    for instance in ["gh", "dc"] {
        let link = json!({ "instance": instance, "subject": "0" });
        site.server.admin("POST", "/users/ada/identities").json(link).await.ok();
    }

    site.link(&nobodys).await.ok();
    let acknowledged = site.link(&["own"]).await.ok();
    assert_eq!(json!([acknowledged["operation"], acknowledged["result"]]), json!(["linkIMSUser", "success"]));
    assert_eq!(site.links(), json!(["sam", null, null, null, null, "sam", null]));
    for nobody in nobodys {
        let reply = site.token(nobody).await.ok();
        assert_eq!(json!([reply["token"], reply["isImsUserKnown"]]), json!([null, false]), "{nobody}");
    }

    site.backend.set_away(true);
    site.link(&["late"]).await.ok();
    site.backend.set_away(false);
    site.deliver().await;
    assert_eq!(site.links(), json!(["sam", null, null, null, null, "sam", "sam"]));
    site.link(&[]).await.fails_saying(400, "imsUserIds");
}

#[tokio::test]
async fn the_routes_need_the_table_and_its_secret_and_the_plugins_own_are_closed() {
    let (server, backend) = start("").await;
    backend.graph().operations.clear();
    let routes = [("GET", "/api/sync/get-ims-token/x"), ("PUT", "/api/sync/link-ims-users")];
    let admin = server.admin_token();
    for (method, path) in routes {
        let reply = server.request(method, path).await;
        assert_eq!((reply.status, reply.header("www-authenticate")), (401, "Bearer"));
        server.request(method, path).bearer(&admin).await.fails_saying(401, "secret of the sync workers");
    }
    for kind in ["hooks", "listeners"] {
        let question = server.post(&format!("/plugins/{kind}/gropius/is-admin")).json(json!({ "id": "ada" }));
        assert_eq!(question.await.status, 404);
    }

    server.configure(&format!("gropius.internal_url = '{}'", backend.url));
    for (method, path) in routes {
        server.request(method, path).bearer(SYNC_SECRET).await.fails_saying(401, "secret of the sync workers");
    }
    server.configure("");
    for (method, path) in routes {
        assert_eq!(server.request(method, path).bearer(SYNC_SECRET).await.status, 404);
    }
    assert!(backend.graph().operations.is_empty());
}

#[tokio::test]
async fn guesses_at_the_secret_are_limited() {
    let (server, _backend) = start("").await;
    let guess = || server.get("/api/sync/get-ims-token/x").bearer("wrong");
    for _ in 0..300 {
        guess().await.fails_saying(401, "secret of the sync workers");
    }
    guess().await.fails_saying(429, "Too many");
}
