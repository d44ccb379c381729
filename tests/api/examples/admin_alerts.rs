use super::service::Service;
use super::start_with;
use crate::support::*;

async fn start(chat: &Service) -> Server {
    let server = start_with("admin-alerts", "");
    server.configure(&format!(
        "[[listeners]]\nid = 'chat'\nplugin = 'admin-alerts'\nevents = ['*']\n\
         config = {{ webhook_url = '{}/hooks/hush', role = 'admin' }}",
        chat.url
    ));
    server.run_job(Job::RoleEvents).await;
    server
}

async fn change_sam(server: &Server, patch: Value) {
    server.admin("PATCH", "/users/sam").json(patch).await.ok();
    server.run_job(Job::Listeners).await;
}

#[tokio::test]
async fn only_a_new_admin_is_announced_and_their_name_stays_text() {
    let chat = Service::start(200, "ok").await;
    let server = start(&chat).await;
    server.admin("POST", "/roles").json(json!({ "id": "editor" })).await.ok();
    change_sam(&server, json!({ "display_name": "<!channel> & *Sam*", "roles": ["user", "editor"] })).await;
    assert!(chat.take().is_empty());

    change_sam(&server, json!({ "roles": ["user", "admin"] })).await;
    let message = chat.take_one().json();
    let said = "User sam has gained the role admin. Name: &lt;!channel&gt; &amp; *Sam*";
    assert_eq!(message["blocks"][0]["text"], json!({ "type": "plain_text", "text": said, "emoji": false }));
    assert_eq!(message["text"], "Someone has gained a role.");

    change_sam(&server, json!({ "roles": ["user"] })).await;
    assert!(chat.take().is_empty());
}

#[tokio::test]
async fn an_alert_outlasts_an_outage_whose_error_hides_the_webhook() {
    let chat = Service::start(500, "").await;
    let server = start(&chat).await;
    change_sam(&server, json!({ "roles": ["user", "admin"] })).await;
    let failed = chat.take_one();
    let backlog = server.admin("GET", "/listeners/chat/backlog").await.ok();
    let cause = text(&backlog["failure"]["cause"]);
    assert!(cause.contains("status 500") && !cause.contains("hush"), "{cause}");

    chat.reply(200, "ok");
    server.advance(Span::minutes(1));
    server.run_job(Job::Listeners).await;
    assert_eq!(chat.take_one().body, failed.body);
}
