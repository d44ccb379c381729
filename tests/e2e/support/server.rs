use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use mortise_model::{Clock, SystemClock, Timestamp};
use tempfile::TempDir;

use super::{MASTER_KEY, Reply, Request, compile_cache, create_postgres_database, succeeds, until, write_config};

/// The binary, run in a folder, with the compile cache that all tests share.
pub fn mortise(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mortise"));
    command.current_dir(folder).args(arguments.split(' '));
    command.env("MORTISE_CACHE_DIR", compile_cache());
    command
}

pub struct Server {
    pub issuer: String,
    folder: TempDir,
    variables: Vec<(&'static str, String)>,
    process: Option<Child>,
    admin_token: OnceLock<String>,
}

impl Server {
    /// Serves a configuration, together with the client `web`, the admin `ada` and the user `sam`.
    pub fn start(config: &str) -> Self {
        let mut server = Self::prepare(config);
        server.restart();
        server
    }

    /// The same, but not started yet.
    pub fn prepare(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let mut variables = vec![("MORTISE_LISTEN", "127.0.0.1:0".to_owned())];
        if let Some(url) = create_postgres_database(folder.path()) {
            variables.push(("MORTISE_DATABASE_URL", url));
            variables.push(("MORTISE_MASTER_KEY", MASTER_KEY.to_owned()));
        }
        let server = Self { issuer: String::new(), folder, variables, process: None, admin_token: OnceLock::new() };
        fs::create_dir_all(server.path("data/plugins")).unwrap();
        server.configure(config);
        server
    }

    /// Another node on the same PostgreSQL database, with a folder and a port of its own.
    pub fn second_node(&self, config: &str) -> Self {
        let mut other = Self::prepare(config);
        other.variables[1..].clone_from_slice(&self.variables[1..]);
        other.restart();
        other
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn configure(&self, config: &str) {
        write_config(self.folder.path(), config);
    }

    /// A command with this server's configuration.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = mortise(self.folder.path(), &format!("{arguments} --config mortise.toml"));
        command.envs(self.variables.clone());
        command
    }

    /// Sends SIGTERM.
    pub fn terminate(&self) {
        use rustix::process::{Pid, Signal, kill_process};
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), Signal::TERM).unwrap();
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Kills the server if it runs, and starts it on the same port and data.
    pub fn restart(&mut self) {
        self.kill();
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut process = self.command("serve").stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        self.process = Some(process);
        let greeting = lines.next().unwrap_or_else(|| panic!("the server did not start:\n{}", self.log())).unwrap();
        self.issuer = greeting.strip_prefix("Mortise is serving ").unwrap().to_owned();
        self.variables[0].1 = self.issuer.split('/').nth(2).unwrap().to_owned();
        std::thread::spawn(move || lines.count());
    }

    pub fn now(&self) -> Timestamp {
        SystemClock.now()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub async fn logs(&self, words: &str) {
        until(&format!("`{words}` in the log"), async || self.log().contains(words).then_some(())).await;
    }

    pub fn admin_token(&self) -> String {
        self.admin_token.get_or_init(|| succeeds(&mut self.command("admin-token")).trim().to_owned()).clone()
    }

    pub fn request(&self, method: &str, path: &str) -> Request {
        let send = |request: reqwest::RequestBuilder| async move {
            let response = request.send().await.unwrap();
            let status = response.status().as_u16();
            let headers = response.headers().clone();
            Reply::new(status, headers, response.text().await.unwrap())
        };
        Request::new(method, &format!("{}{path}", self.issuer), send)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("{}", fs::read_to_string(self.path("log")).unwrap_or_default());
        }
    }
}
