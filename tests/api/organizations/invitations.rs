//! An invitation works once, for its address, until it expires.

use mortise_model::Span;

use super::{add_kim, ids, join, start};
use crate::support::*;

const INVITATIONS: &str = "/v1/admin/organizations/acme/invitations";

async fn send(server: &Server, email: &str) -> Reply {
    let token = server.token_of("sam", "admin").await;
    server.post(INVITATIONS).bearer(&token).json(json!({ "email": email, "roles": ["billing"] })).await
}

/// Returns the token of the link that `sam` has mailed.
async fn invite(server: &Server, email: &str) -> String {
    send(server, email).await.ok();
    server.mailed(email, "/invitation?token=").await
}

async fn accept(server: &Server, user: &str, token: &str) -> Reply {
    let login = server.token_of(user, "login").await;
    server.post("/v1/auth/accept-invitation").bearer(&login).json(json!({ "token": token })).await
}

#[tokio::test]
async fn someone_with_an_account_signs_in_and_accepts_once() {
    let server = start("").await;
    add_kim(&server, &["user"]).await;
    let token = invite(&server, "kim@example.org").await;
    accept(&server, "ada", &token).await.fails_saying(403, "is for kim@example.org");

    let mut browser = Browser::new(&server);
    let link = format!("/invitation?token={token}");
    assert!(browser.open(&link).await.text.contains("Sign in to the account with that address"));
    let page = browser.sign_in(&format!("/signin?return_to=/invitation%3Ftoken%3D{token}"), "kim").await;
    assert!(browser.submit(&page, &[]).await.text.contains("You have joined"));

    let joined = server.admin("GET", "/users/kim/organizations").await.ok();
    assert_eq!(json!([joined["items"][0]["roles"], joined["items"][0]["source"]]), json!([["billing"], "invitation"]));
    accept(&server, "kim", &token).await.fails(400, "invalid_code");
    browser.open(&link).await.fails_saying(400, "This link no longer works");
}

#[tokio::test]
async fn someone_without_one_signs_up_with_that_address_although_sign_up_is_closed() {
    let server = start("").await;
    let token = invite(&server, "new@example.org").await;
    let mut browser = Browser::new(&server);
    let page = browser.open(&format!("/invitation?token={token}")).await;
    let details = browser.submit(&page, &[]).await;

    let refused = browser.submit(&details, &[("email", "other@example.org")]).await;
    assert!(refused.text.contains("This invitation is for new@example.org"), "{refused:?}");
    let password = browser.submit(&refused, &[("email", "new@example.org")]).await;
    let account = browser.submit(&password, &[("password", PASSWORD)]).await;
    assert!(account.text.contains("Your organizations") && account.text.contains("Acme Inc."), "{account:?}");

    browser.open(&format!("/invitation?token={token}")).await.fails_saying(400, "This link no longer works");
}

#[tokio::test]
async fn it_ends_when_replaced_withdrawn_or_expired_and_with_its_senders_role() {
    let server = start("throttle.enabled = false").await;
    add_kim(&server, &["user"]).await;

    let replaced = invite(&server, "kim@example.org").await;
    let withdrawn = invite(&server, "kim@example.org").await;
    accept(&server, "kim", &replaced).await.fails(400, "invalid_code");
    let open = server.admin("GET", "/organizations/acme/invitations").await.ok();
    server.admin("DELETE", &format!("/organizations/acme/invitations/{}", ids(&open)[0])).await.ok();
    accept(&server, "kim", &withdrawn).await.fails(400, "invalid_code");

    let expired = invite(&server, "kim@example.org").await;
    server.advance(Span::days(7));
    accept(&server, "kim", &expired).await.fails(400, "invalid_code");

    let orphaned = invite(&server, "kim@example.org").await;
    join(&server, "acme", "sam", &[]).await;
    accept(&server, "kim", &orphaned).await.fails(400, "invalid_code");
}

#[tokio::test]
async fn one_address_gets_only_so_many() {
    let server = start("lockout.mails_per_hour = 2").await;
    for _ in 0..2 {
        send(&server, "new@example.org").await.ok();
    }
    send(&server, "new@example.org").await.fails(429, "too_many_requests");
}
