//! Creating or changing one record takes the same work among many as among few, on every node.

use crate::support::*;

const MANY: usize = 150;

/// One kind of record: its route, a new one, and a change to it.
struct Kind {
    route: &'static str,
    new: fn(&str) -> Value,
    change: fn() -> Value,
}

const CLIENTS: Kind = Kind {
    route: "/clients",
    new: |id| json!({ "id": id, "redirect_uris": [format!("https://{id}.example.org/callback")] }),
    change: || json!({ "name": "changed" }),
};
const ROLES: Kind =
    Kind { route: "/roles", new: |id| json!({ "id": id }), change: || json!({ "description": "changed" }) };
const INSTANCES: Kind = Kind {
    route: "/strategies",
    new: |id| json!({ "id": id, "plugin": "userpass" }),
    change: || json!({ "name": "changed" }),
};
const TENANTS: Kind = Kind {
    route: "/tenants",
    new: |id| json!({ "id": id, "issuer": format!("https://{id}.example.org") }),
    change: || json!({ "settings": { "name": "changed" } }),
};

/// Waits until a node shows a record that contains `words`, and returns how many rows its last, successful look read.
async fn rows_to_show(node: &Server, path: &str, words: &str) -> u64 {
    let look = async || {
        let before = node.core().store().rows_read();
        let reply = node.admin("GET", path).await;
        (reply.status == 200 && reply.text.contains(words)).then(|| node.core().store().rows_read() - before)
    };
    until("the change to arrive", look).await
}

/// Creates and changes one record. Returns the rows that this node has read for it, and those that the other has.
async fn rows_for_one(kind: &Kind, id: &str, server: &Server, other: &Server) -> [u64; 2] {
    let path = format!("{}/{id}", kind.route);
    let before = server.core().store().rows_read();
    server.admin("POST", kind.route).json((kind.new)(id)).await.ok();
    server.admin("PATCH", &path).json((kind.change)()).await.ok();
    let here = server.core().store().rows_read() - before;
    [here, rows_to_show(other, &path, "changed").await]
}

/// A node that is starved of CPU for a second stops trusting its cache, and reads everything. So this is the least of
/// several tries.
async fn least_rows_for_one(kind: &Kind, prefix: &str, server: &Server, other: &Server) -> [u64; 2] {
    let mut least = [u64::MAX; 2];
    for round in 0..4 {
        let [here, there] = rows_for_one(kind, &format!("{prefix}{round}"), server, other).await;
        least = [least[0].min(here), least[1].min(there)];
    }
    least
}

async fn assert_work_does_not_grow(kind: &Kind, many: usize) {
    let server = Server::start("");
    let other = server.second_node();
    let among_few = least_rows_for_one(kind, "early", &server, &other).await;
    for number in 0..many {
        server.admin("POST", kind.route).json((kind.new)(&format!("filler{number}"))).await.ok();
    }
    let among_many = least_rows_for_one(kind, "late", &server, &other).await;

    // The poll of the change log may come at any moment, and make a node read a record once more.
    for node in 0..2 {
        assert!(among_many[node] <= among_few[node] + 8, "{among_few:?} rows among few, {among_many:?} among many");
    }
}

#[tokio::test]
async fn one_client_among_many() {
    assert_work_does_not_grow(&CLIENTS, MANY).await;
}

#[tokio::test]
async fn one_role_among_many() {
    assert_work_does_not_grow(&ROLES, MANY).await;
}

#[tokio::test]
async fn one_instance_among_many() {
    assert_work_does_not_grow(&INSTANCES, MANY).await;
}

/// Fewer, since each needs an RSA key.
#[tokio::test]
async fn one_tenant_among_many() {
    assert_work_does_not_grow(&TENANTS, 20).await;
}

#[tokio::test]
async fn a_change_sees_what_another_node_has_just_written() {
    let server = Server::start("");
    let other = server.second_node();
    for number in 0..10 {
        let role = format!("role{number}");
        other.admin("GET", "/roles").await.ok();
        server.admin("POST", "/roles").json(json!({ "id": role })).await.ok();
        other.admin("POST", "/roles").json(json!({ "id": role })).await.fails(409, "conflict");
    }
}
