//! The requests that many tests make. Each suite's `Server` supplies `request` and `admin_token`.

use super::{PASSWORD, Reply, Request, Server, Value, json, text};

impl Server {
    pub fn get(&self, path: &str) -> Request {
        self.request("GET", path)
    }

    pub fn post(&self, path: &str) -> Request {
        self.request("POST", path)
    }

    pub fn admin(&self, method: &str, path: &str) -> Request {
        self.request(method, &format!("/v1/admin{path}")).bearer(&self.admin_token())
    }

    /// A form from the client `web`.
    pub fn oauth(&self, route: &str, form: &[(&str, &str)]) -> Request {
        self.post(&format!("/oauth/{route}")).basic("web", "web-secret").form(form)
    }

    pub fn password_grant(&self, username: &str, scope: &str) -> Request {
        let form = [("grant_type", "password"), ("username", username), ("password", PASSWORD), ("scope", scope)];
        self.oauth("token", &form)
    }

    pub async fn token_of(&self, username: &str, scope: &str) -> String {
        text(&self.password_grant(username, scope).await.ok()["access_token"]).to_owned()
    }

    pub fn refresh(&self, tokens: &Value) -> Request {
        self.oauth("token", &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))])
    }

    /// Asks for the tokens of a device authorization that has begun.
    pub fn poll_device(&self, begun: &Value) -> Request {
        let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
        self.oauth("token", &[grant, ("device_code", text(&begun["device_code"]))])
    }

    pub async fn is_active(&self, token: &str) -> bool {
        self.oauth("introspect", &[("token", token)]).await.ok()["active"] == true
    }

    /// Posts credentials to an instance's token route.
    pub fn sign_in_at(&self, instance: &str, username: &str, password: &str) -> Request {
        let form = [("grant_type", "password"), ("username", username), ("password", password)];
        self.post(&format!("/authenticate/oauth/{instance}/token/login")).basic("web", "web-secret").form(&form)
    }

    /// At the first-party API, with the refresh token in the body.
    pub async fn login(&self, username: &str, password: &str) -> Reply {
        self.post("/v1/auth/login")
            .json(json!({ "username": username, "password": password, "delivery": "body" }))
            .await
    }
}
