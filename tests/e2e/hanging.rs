//! A service that hangs holds up only the calls that need it.

use futures_util::future::join_all;
use tokio::sync::{mpsc, watch};

use crate::sandbox::{mock, start};
use crate::support::*;

/// Keeps stuck calls from timing out while a test runs.
pub const PATIENT: &str = "outbound.timeout = '1m'\nplugins.wall_time = '1m'\n";

/// A service that answers no request until it is released, and then with an empty body.
pub struct HungService {
    pub url: String,
    arrived: mpsc::UnboundedReceiver<()>,
    release: watch::Sender<bool>,
}

impl HungService {
    pub async fn start() -> Self {
        let (arrivals, arrived) = mpsc::unbounded_channel();
        let (release, released) = watch::channel(false);
        let hang = async move || {
            arrivals.send(()).unwrap();
            released.clone().wait_for(|released| *released).await.map(drop).unwrap();
        };
        let url = mock(axum::Router::new().fallback(hang)).await;
        Self { url, arrived, release }
    }

    /// Waits for this many further requests.
    pub async fn receives(&mut self, requests: usize) {
        for _ in 0..requests {
            self.arrived.recv().await.unwrap();
        }
    }

    pub fn release(&self) {
        self.release.send_replace(true);
    }
}

#[tokio::test]
async fn registrations_stuck_in_a_hook_delay_no_sign_in_or_refresh_through_it() {
    let mut backend = HungService::start().await;
    let server = Server::start(PATIENT);
    // The hook comes after the start, so that the declared users are made without it.
    server.configure(&format!("{PATIENT}[[hooks]]\nplugin = 'gropius'\nconfig.url = '{}/graphql'", backend.url));
    server.logs("configuration reloaded").await;

    let register = |number| server.admin("POST", "/users").json(json!({ "username": format!("new-{number}") }));
    let stuck = join_all((0..40).map(|number: u32| register(number).into_future()));
    let meanwhile = async {
        backend.receives(32).await;
        let tokens = server.password_grant("sam", "login offline_access").await.ok();
        server.refresh(&tokens).await.ok();
        assert!(!server.log().contains("hook failed"), "no registration has given up its place");
        backend.release();
    };
    // The empty answer names no user, so the hook denies.
    for reply in tokio::join!(stuck, meanwhile).0 {
        reply.fails_saying(503, "A required check is unavailable");
    }
}

#[tokio::test]
async fn several_providers_that_hang_leave_room_for_passwords() {
    let mut provider = HungService::start().await;
    let url = provider.url.clone();
    let instances = ["one", "two", "three"];
    let mut config = format!("{PATIENT}plugins.calls_per_instance = 4\nplugins.calls_per_tenant = 12\n");
    for id in instances {
        config += &format!("[[strategies]]\nid = '{id}'\nplugin = 'unruly'\nconfig.friend = '{url}'\n");
    }
    let server = start(&config);

    let calls = instances.repeat(4);
    let stuck = join_all(calls.iter().map(|id| server.sign_in_at(id, "fetch", &url).into_future()));
    let meanwhile = async {
        // In whatever order they come, at least this many get a place.
        provider.receives(8).await;
        server.login("sam", PASSWORD).await.ok();
        assert!(!server.log().contains("plugin call failed"), "no call has given up its place");
        provider.release();
    };
    tokio::join!(stuck, meanwhile);
}
