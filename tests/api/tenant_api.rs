//! The API for back ends that keep their users here.

use crate::support::*;

const OPEN: &str = "tenant_api = { enabled = true, open = true }";

fn owner(email: &str) -> Value {
    json!({ "email": email, "password": "Secret1" })
}

#[tokio::test]
async fn it_is_off_by_default_and_closed_unless_opened() {
    Server::start("").post("/tenant").json(owner("t@example.org")).await.fails_saying(404, "nothing at this address");
    let server = Server::start("tenant_api.enabled = true");
    server.post("/tenant").json(owner("t@example.org")).await.fails_saying(401, "needs an access token");
    server.post("/tenant").bearer(&server.admin_token()).json(owner("t@example.org")).await.ok();
}

#[tokio::test]
async fn a_tenants_token_lasts_until_logout() {
    let server = Server::start(OPEN);
    let weak = server.post("/tenant").json(json!({ "email": "t@example.org", "password": "secret" })).await;
    weak.fails_saying(422, "`password`");
    assert!(weak.json["status"] == 422 && !weak.text.contains("secret"));
    let tenant = server.post("/tenant").json(owner("t@example.org")).await.ok();
    let token = server.post("/tenant/login").json(owner("T@example.org")).await.ok();
    let decoded = server.post("/tenant/verify").json(token.clone()).await.ok()["decoded"].take();
    assert_eq!(
        json!([decoded["id"], decoded["login"], decoded["isTenant"]]),
        json!([tenant["id"], "tenant:t@example.org", true])
    );
    assert_eq!(decoded["iat"], claims(&token["token"])["iat"].as_i64().unwrap() * 1000);

    assert_eq!(server.post("/tenant/logout").json(token.clone()).await.ok(), json!({ "result": 1 }));
    server.post("/tenant/verify").json(token).await.fails(400, "invalid token");
    server.get(&format!("/t/{}/signin", text(&tenant["id"]))).await.fails(404, "not_found");
}

#[tokio::test]
async fn a_tenant_keeps_users_of_its_own() {
    let server = Server::start(OPEN);
    let tenant = server.post("/tenant").json(owner("t@example.org")).await.ok();
    let other = server.post("/tenant").json(owner("o@example.org")).await.ok();
    let call = |method, path, body| server.request(method, path).bearer(text(&tenant["token"])).json(body);
    let new =
        json!({ "email": "k@example.org", "login": "kim", "password": "x", "sub": "7", "scope": { "admin": true } });
    let user = call("POST", "/user", new.clone()).await.ok();
    assert_eq!(json!([user["tenant"], user["scope"]]), json!([tenant["id"], { "admin": true }]));
    call("POST", "/user", new).await.fails_saying(409, "is taken");
    assert_eq!(call("GET", "/user?q=KI", json!({})).await.ok(), json!([user]));
    assert_eq!(call("GET", "/user?cursor=0", json!({})).await.ok(), json!(["0", user]));

    let auth =
        |login, password| call("POST", "/auth", json!({ "login": login, "password": password, "deviceId": "d" }));
    auth("kim", "y").await.fails_saying(403, "password is wrong");
    auth("nobody", "x").await.fails_saying(404, "no such user");
    let token = json!({ "token": auth("kim", "x").await.ok()["accessToken"] });
    let decoded = call("POST", "/auth/verify", token.clone()).await.ok()["decoded"].take();
    assert_eq!(decoded["login"], format!("{}:kim", text(&tenant["id"])));
    assert_eq!(decoded["exp"].as_i64().unwrap() / 60_000 - decoded["iat"].as_i64().unwrap() / 60_000, 7 * 24 * 60);
    server.post("/auth/verify").bearer(text(&other["token"])).json(token.clone()).await.fails(400, "invalid token");
    server.get("/user").bearer(text(&token["token"])).await.fails_saying(401, "The token is invalid");

    call("DELETE", "/user/kim", json!({})).await.ok();
    call("POST", "/auth/verify", token).await.fails(400, "invalid token");
    call("DELETE", "/user/kim", json!({})).await.fails_saying(404, "no such user");
}

#[tokio::test]
async fn wrong_guesses_lock_its_accounts_too() {
    let server = Server::start(OPEN);
    server.post("/tenant").json(owner("t@example.org")).await.ok();
    for _ in 0..5 {
        let wrong = json!({ "email": "t@example.org", "password": "x" });
        server.post("/tenant/login").json(wrong).await.fails_saying(403, "password is wrong");
    }
    server.post("/tenant/login").json(owner("t@example.org")).await.fails_saying(429, "Too many attempts");

    server.advance(Span::secs(30));
    server.post("/tenant/login").json(owner("t@example.org")).await.ok();
}
