use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use tempfile::TempDir;

use super::{Reply, Request, Value, json, text, until};

pub const PASSWORD: &str = "plum orchard ladder 58";
const MASTER_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
/// What every test's configuration ends with.
const COMMON: &str = r#"
[[clients]]
id = "web"
secret = "web-secret"
grants = ["authorization_code", "refresh_token", "client_credentials", "password", "device_code"]
scopes = ["openid", "profile", "email", "offline_access", "login", "backend", "admin", "roles", "groups", "read"]
redirect_uris = ["https://app.example.org/callback"]

[[users]]
id = "ada"
username = "ada"
email = "ada@example.org"
password = "plum orchard ladder 58"
roles = ["admin"]

[[users]]
id = "sam"
username = "sam"
email = "sam@example.org"
password = "plum orchard ladder 58"
"#;

/// The binary, run in a folder, with the compile cache that all tests share.
pub fn mortise(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mortise"));
    command.current_dir(folder).args(arguments.split(' '));
    command.env("MORTISE_CACHE_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugin-cache"));
    command
}

/// Runs a command that must succeed, and returns what it printed.
pub fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub struct Server {
    pub issuer: String,
    folder: TempDir,
    variables: Vec<(&'static str, String)>,
    process: Option<Child>,
    admin_token: OnceLock<String>,
    pub(super) client: reqwest::Client,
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
        if let Ok(cluster) = std::env::var("TEST_POSTGRES_URL") {
            let name = folder.path().file_name().unwrap().to_str().unwrap().replace('.', "");
            succeeds(Command::new("createdb").args(["--maintenance-db", &cluster, &name]));
            variables.push(("MORTISE_DATABASE_URL", format!("{cluster}/{name}")));
            variables.push(("MORTISE_MASTER_KEY", MASTER_KEY.to_owned()));
        }
        let client =
            reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0).redirect(reqwest::redirect::Policy::none());
        let client = client.tls_certs_only([]).build().unwrap();
        let server =
            Self { issuer: String::new(), folder, variables, process: None, admin_token: OnceLock::new(), client };
        fs::create_dir_all(server.path("data/plugins")).unwrap();
        server.configure(config);
        server
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn configure(&self, config: &str) {
        fs::write(self.path("mortise.toml"), format!("{config}\n{COMMON}")).unwrap();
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

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub async fn logs(&self, words: &str) {
        until(&format!("`{words}` in the log"), async || self.log().contains(words).then_some(())).await;
    }

    pub fn admin_token(&self) -> &str {
        self.admin_token.get_or_init(|| succeeds(&mut self.command("admin-token")).trim().to_owned())
    }

    pub fn admin(&self, method: &str, path: &str) -> Request {
        self.request(method, &format!("/v1/admin{path}")).bearer(self.admin_token())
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

    /// Waits for a mail to an address, takes it out of the folder, and returns what follows `words` in it.
    pub async fn mailed(&self, address: &str, words: &str) -> String {
        let find = |file: fs::DirEntry| {
            file.path().extension()?;
            let mail = fs::read_to_string(file.path()).unwrap().replace("=\r\n", "").replace("=3D", "=");
            let (_, rest) = mail.split_once(words).filter(|_| mail.contains(&format!("To: {address}")))?;
            fs::remove_file(file.path()).unwrap();
            rest.split_whitespace().next().map(str::to_owned)
        };
        until("a mail", async || fs::read_dir(self.path("data/mail")).ok()?.flatten().find_map(find)).await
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
