//! A node in the test's own process, on a clock that the test moves.

use std::collections::BTreeMap;
use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http::HeaderValue;
use axum::http::header::{ACCEPT, CONTENT_LENGTH, HOST};
use mortise_identity::jobs::{self, Job};
use mortise_identity::{Core, nodes, tokens};
use mortise_model::{Clock, ManualClock, Span, SystemClock, TenantId, Timestamp};
use mortise_sandbox::Sandbox;
use mortise_server::config::{MASTER_KEY_VARIABLE, ServerKeys, Source};
use mortise_server::node::{Environment, Node};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use url::Position;

use super::{MASTER_KEY, Reply, Request, compile_cache, create_postgres_database, write_config};

const CHEAP_HASHING: &str = "[argon2]\nmemory_kib = 8\niterations = 1";
/// Each request moves the clock this far, so that records which are sorted by time keep the order of their requests.
const TICK: Span = Span::millis(1);

/// A sandbox with the default limits, for tests that call plugins without a server.
pub fn sandbox() -> Arc<Sandbox> {
    let keys = ServerKeys { cache_dir: Some(compile_cache()), ..ServerKeys::default() };
    environment(Arc::new(SystemClock)).open_sandbox(&keys).unwrap()
}

fn environment(clock: Arc<dyn Clock>) -> Environment {
    Environment { clock, compiler: env!("CARGO_BIN_EXE_mortise").into() }
}

/// A node with its own folder and database. It has no socket and runs no background jobs.
pub struct Server {
    pub issuer: String,
    /// Before the folder, so that the database is closed before its files are removed.
    running: Option<Running>,
    folder: Arc<TempDir>,
    source: Source,
    clock: Arc<ManualClock>,
    /// With the time at which it was issued.
    admin_token: Mutex<Option<(Timestamp, String)>>,
}

/// The node has a runtime of its own, so that requests really run in parallel and all its tasks end with it.
struct Running {
    node: Node,
    runtime: Runtime,
}

impl Server {
    /// Serves a configuration, together with the client `web`, the admin `ada` and the user `sam`.
    pub fn start(config: &str) -> Self {
        let mut server = Self::prepare(config);
        server.restart();
        server
    }

    /// The same, but not started yet, so that a test can put files in its folder first.
    pub fn prepare(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::create_dir_all(folder.path().join("data/plugins")).unwrap();
        write_config(folder.path(), &format!("{config}\n{CHEAP_HASHING}"));

        // With the key in a file, the data folder would stay locked until the process ends.
        let mut variables = BTreeMap::from([
            (MASTER_KEY_VARIABLE.to_owned(), MASTER_KEY.to_owned()),
            ("MORTISE_CACHE_DIR".to_owned(), compile_cache().display().to_string()),
        ]);
        if let Some(url) = create_postgres_database(folder.path()) {
            variables.insert("MORTISE_DATABASE_URL".to_owned(), url);
        }

        let source = Source { file: Some(folder.path().join("mortise.toml")), variables };
        Self::stopped(Arc::new(folder), source, Arc::new(ManualClock::new(SystemClock.now())))
    }

    /// Another node on the same folder, database and clock. Its caches follow this node's changes in real time,
    /// within a second.
    pub fn second_node(&self) -> Self {
        let mut other = Self::stopped(self.folder.clone(), self.source.clone(), self.clock.clone());
        other.restart();
        other
    }

    fn stopped(folder: Arc<TempDir>, source: Source, clock: Arc<ManualClock>) -> Self {
        Self { issuer: String::new(), running: None, folder, source, clock, admin_token: Mutex::default() }
    }

    /// Stops the node if it runs, and starts it on the same data.
    pub fn restart(&mut self) {
        self.restart_after(|_| (), env!("CARGO_BIN_EXE_mortise").into());
    }

    /// Restarts with another compiler, and does something while the node is down.
    pub fn restart_after(&mut self, meanwhile: impl FnOnce(&Self), compiler: PathBuf) {
        self.stop();
        meanwhile(self);
        let config = self.source.load().unwrap();
        let environment = Environment { clock: self.clock.clone(), compiler };
        let running = on_another_thread(|| {
            let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
            let node = runtime.block_on(Node::start(&config, &self.source, &environment)).unwrap();
            Running { node, runtime }
        });
        self.issuer = running.node.core().issuer.clone();
        self.running = Some(running);
    }

    fn stop(&mut self) {
        let Some(Running { node, runtime }) = self.running.take() else { return };
        on_another_thread(move || {
            runtime.block_on(async move {
                // Closing waits for every connection, and a failed test may still hold one.
                let _ = tokio::time::timeout(Duration::from_secs(2), nodes::shut_down(node.core())).await;
            });
            drop(runtime);
        });
    }

    /// Applies a changed configuration, as a reload of the file does.
    pub fn configure(&self, config: &str) {
        write_config(self.folder.path(), &format!("{config}\n{CHEAP_HASHING}"));
        let config = self.source.load().unwrap();
        let Running { node, runtime } = self.running();
        on_another_thread(|| runtime.block_on(node.reload(&config, &self.source))).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A command of the binary on this server's configuration and data. It runs on the system's clock.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mortise"));
        command.current_dir(self.folder.path()).args(arguments.split(' ')).args(["--config", "mortise.toml"]);
        command.envs(&self.source.variables);
        command
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn advance(&self, span: Span) {
        self.clock.advance(span);
    }

    /// Whatever uses its database belongs in [`Self::run`].
    pub fn core(&self) -> Arc<Core> {
        self.running().node.core().clone()
    }

    /// Runs work on the node's runtime, which owns the database connections, and waits for it.
    pub fn run<T: Send>(&self, work: impl AsyncFnOnce(Arc<Core>) -> T + Send) -> T {
        let core = self.core();
        let runtime = &self.running().runtime;
        on_another_thread(move || runtime.block_on(work(core)))
    }

    /// Runs one round of a background job.
    pub async fn run_job(&self, job: Job) {
        let core = self.core();
        self.running().runtime.spawn(async move { jobs::run(&core, job).await }).await.unwrap().unwrap();
    }

    /// A token for the management routes, as `mortise admin-token` prints. It is renewed when the clock has moved on.
    pub fn admin_token(&self) -> String {
        let mut cached = self.admin_token.lock().unwrap();
        if let Some((issued_at, token)) = &*cached
            && self.now() < *issued_at + Span::minutes(1)
        {
            return token.clone();
        }

        let token = self.run(async |core: Arc<Core>| {
            let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
            tokens::admin_token(&tenant, Span::minutes(15)).await.unwrap()
        });
        *cached = Some((self.now(), token.clone()));
        token
    }

    /// A request from 127.0.0.1. A panic in its handler fails the test.
    pub fn request(&self, method: &str, path: &str) -> Request {
        let node = self.running().node.clone();
        let runtime = self.running().runtime.handle().clone();
        let clock = self.clock.clone();
        let send = move |request: reqwest::RequestBuilder| async move {
            clock.advance(TICK);
            runtime.spawn(answer(node, as_received(&request.build().unwrap()))).await.unwrap()
        };
        Request::new(method, &format!("{}{path}", self.issuer), send)
    }

    /// Delivers the queued mail, takes one to `address` out of the folder, and returns the word after `words` in it.
    pub async fn mailed(&self, address: &str, words: &str) -> String {
        self.run_job(Job::Mail).await;
        for file in fs::read_dir(self.path("data/mail")).expect("no mail was sent") {
            let path = file.unwrap().path();
            // Undoes quoted-printable, as far as links and codes need it.
            let mail = fs::read_to_string(&path).unwrap().replace("=\r\n", "").replace("=3D", "=");
            if mail.contains(&format!("To: {address}"))
                && let Some((_, rest)) = mail.split_once(words)
            {
                fs::remove_file(&path).unwrap();
                return rest.split_whitespace().next().unwrap().to_owned();
            }
        }
        panic!("no mail to {address} contains `{words}`");
    }

    fn running(&self) -> &Running {
        self.running.as_ref().expect("the server has not been started")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

/// A runtime cannot be blocked on or dropped within the test's own. The stack is as large as a main thread's.
fn on_another_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, work).unwrap();
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The request as it would come off a socket, with the headers that an HTTP client adds.
fn as_received(sent: &reqwest::Request) -> axum::http::Request<Body> {
    let url = sent.url();
    let body = sent.body().and_then(reqwest::Body::as_bytes).unwrap_or_default();

    let mut headers = sent.headers().clone();
    headers.entry(HOST).or_insert(HeaderValue::from_str(&url[Position::BeforeHost..Position::AfterPort]).unwrap());
    headers.entry(ACCEPT).or_insert(HeaderValue::from_static("*/*"));
    if !body.is_empty() {
        headers.insert(CONTENT_LENGTH, HeaderValue::from(body.len()));
    }

    let mut request = axum::http::Request::new(Body::from(body.to_vec()));
    *request.method_mut() = sent.method().clone();
    *request.uri_mut() = url[Position::BeforePath..Position::AfterQuery].parse().unwrap();
    *request.headers_mut() = headers;
    request
}

async fn answer(node: Node, request: axum::http::Request<Body>) -> Reply {
    let (head, body) = node.answer(Ipv4Addr::LOCALHOST.into(), request).await.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap();
    Reply::new(head.status.as_u16(), head.headers, String::from_utf8_lossy(&body).into_owned())
}
