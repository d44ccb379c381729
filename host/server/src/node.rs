//! From a configuration to a running node.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::Write;
use std::net::IpAddr;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use axum::body::Body;
use axum::http::Request;
use axum::response::Response;
use mortise_admin::declarations;
use mortise_identity::crypto::MasterKey;
use mortise_identity::mail::Mailer;
use mortise_identity::throttle::Throttle;
use mortise_identity::{Core, CoreOptions, nodes, notices, plugin_versions};
use mortise_model::{Clock, Secret, SystemClock, Timestamp};
use mortise_net::{Network, NetworkOptions};
use mortise_sandbox::{Embedded, Registry, Sandbox, SandboxOptions};
use mortise_store::Location;
use tokio::net::TcpListener;

use crate::config::{Config, MASTER_KEY_VARIABLE, ServerKeys, Source};
use crate::http::{self, App, Metrics};
use crate::pages::Journal;

/// The plugins that are embedded in the binary.
pub const BUILT_IN: &[Embedded] = include!(concat!(env!("OUT_DIR"), "/built_in.rs"));
/// The hidden command with which the binary compiles a plugin for itself.
pub const COMPILE_COMMAND: &str = "compile-plugin";
/// The sender of mail while `mail.from` is not set.
const DEFAULT_SENDER: &str = "mortise@localhost";

/// What a node takes from its process rather than from its configuration.
#[derive(Clone)]
pub struct Environment {
    pub clock: Arc<dyn Clock>,
    /// The `mortise` binary, which is run with [`COMPILE_COMMAND`] to compile a plugin.
    pub compiler: PathBuf,
}

impl Environment {
    /// The system's clock and the running program.
    pub fn system() -> Result<Self> {
        // On Linux this still names the running program after an upgrade has replaced its file.
        let own_program = Path::new("/proc/self/exe");
        let compiler = if own_program.exists() { own_program.to_owned() } else { std::env::current_exe()? };
        Ok(Self { clock: Arc::new(SystemClock), compiler })
    }

    pub fn open_sandbox(&self, server: &ServerKeys) -> Result<Arc<Sandbox>> {
        let outbound = server.outbound.clone();
        let extra_roots = outbound.ca_file.as_deref().map(read_ca_file).transpose()?;
        let options = NetworkOptions {
            proxy: outbound.proxy,
            no_proxy: outbound.no_proxy,
            extra_roots,
            timeout: outbound.timeout.into(),
        };
        let network = Network::new(options, self.clock.clone()).map_err(|problem| anyhow!("`outbound`: {problem}"))?;

        Ok(Sandbox::new(SandboxOptions {
            limits: server.plugins.clone(),
            cache_dir: server.cache_dir(),
            compile_command: (self.compiler.clone(), vec![COMPILE_COMMAND.to_owned()]),
            network,
        })?)
    }

    pub async fn open_plugins(&self, server: &ServerKeys) -> Result<Arc<Registry>> {
        Registry::open(self.open_sandbox(server)?, BUILT_IN, server.plugin_dir(), names_file(server))
            .await
            .context("the plugins cannot be loaded")
    }

    async fn open_plugins_for_serving(&self, server: &ServerKeys) -> Result<Arc<Registry>> {
        Registry::open_for_serving(self.open_sandbox(server)?, BUILT_IN, server.plugin_dir(), names_file(server))
            .await
            .context("the plugins cannot be loaded")
    }

    pub async fn open_core(&self, config: &Config, source: &Source, plugins: Arc<Registry>) -> Result<Arc<Core>> {
        let server = &config.server;
        let mailer = open_mailer(config)?;
        let messages = crate::pages::load_languages(server.template_dir.as_deref())?;
        let throttle = open_throttle(config)?;
        let master_key = open_master_key(server, source)?;

        let options = CoreOptions {
            issuer: server.issuer(),
            database: locate_database(server)?,
            master_key,
            clock: self.clock.clone(),
            plugins,
            allows_plugin_install: server.plugins.allow_install,
            organization_sign_in: server.organization_sign_in.clone(),
            argon2: server.argon2,
            mailer,
            messages,
            throttle,
            follow_events: notices::follower,
            manage: mortise_admin::for_plugins::manage,
        };
        Core::open(options).await.map_err(|error| anyhow!("{error}"))
    }
}

/// A server that is ready to answer. Listening for requests and running the background jobs are up to its owner.
#[derive(Clone)]
pub struct Node {
    pub(crate) app: Arc<App>,
}

impl Node {
    /// Loads the plugins, opens the database and applies the configuration.
    pub async fn start(config: &Config, source: &Source, environment: &Environment) -> Result<Self> {
        Self::start_with_journal(config, source, environment, None).await
    }

    pub(crate) async fn start_with_journal(
        config: &Config,
        source: &Source,
        environment: &Environment,
        journal: Option<Arc<Journal>>,
    ) -> Result<Self> {
        create_private_dir(&config.server.plugin_dir())?;
        let plugins = environment.open_plugins_for_serving(&config.server).await?;
        // Only a serving node writes the names file. Other commands just read it.
        plugins.persist_names();
        check_server(config)?;

        // The database has versions of plugins, so the tenants can be checked only once it is open.
        let core = environment.open_core(config, source, plugins).await?;
        let configured = config.tenants.iter().flat_map(|tenant| tenant.plugin_names()).collect();
        plugin_versions::follow(&core, configured).await?;
        log_warnings(&config.warnings);
        for (index, tenant) in config.tenants.iter().enumerate() {
            log_warnings(&tenant.check_at_start(&core.plugins).await.map_err(|error| config.refused(index, error))?);
        }
        apply(&core, source, config).await?;
        core.plugins.versions.refresh().await;
        core.warm_up().await?;
        core.throttle.connect(environment.clock.now()).await;
        core.plugins.versions.finish_start();

        let metrics = serve_metrics(&core, &config.server).await?;
        Ok(Self { app: App::new(core, config.server.clone(), journal, metrics)? })
    }

    pub fn core(&self) -> &Arc<Core> {
        &self.app.core
    }

    /// Answers a request that came from the address `peer`.
    pub async fn answer(&self, peer: IpAddr, request: Request<Body>) -> Response {
        http::answer(self.app.clone(), peer, request).await
    }

    /// Applies a changed configuration. If it is refused, the last good one stays in force.
    pub async fn reload(&self, config: &Config, source: &Source) -> Result<()> {
        log_warnings(&check(config, &self.core().plugins).await?);
        apply(self.core(), source, config).await?;
        self.app.configure(&config.server);
        // A version may have been waiting for this configuration.
        self.core().plugins.versions.refresh().await;
        Ok(())
    }

    /// Applies the configuration in force again if one of its users waits for an id. The service that a hook gets
    /// ids from may start later than this server.
    pub async fn create_waiting_users(&self, config: &Config, source: &Source) -> Result<()> {
        if declarations::has_waiting_users(self.core(), &config.tenants).await? {
            apply(self.core(), source, config).await?;
        }
        Ok(())
    }
}

fn names_file(server: &ServerKeys) -> PathBuf {
    server.data_dir.join("plugin-names.json")
}

fn read_ca_file(file: &Path) -> Result<String> {
    fs::read_to_string(file).with_context(|| format!("`outbound.ca_file` {} cannot be read", file.display()))
}

fn log_warnings(warnings: &[String]) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
}

async fn serve_metrics(core: &Arc<Core>, server: &ServerKeys) -> Result<Option<Arc<Metrics>>> {
    let Some(listen) = server.metrics.listen else { return Ok(None) };
    let listener = TcpListener::bind(listen).await.with_context(|| format!("cannot listen on {listen} for metrics"))?;
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
    Ok(Some(Metrics::serve(core.clone(), listener)))
}

fn open_mailer(config: &Config) -> Result<Mailer> {
    let server = &config.server;
    let templates = crate::pages::load_mails(server.template_dir.as_deref())?;
    let sender = server.mail.from.as_deref().unwrap_or(DEFAULT_SENDER);
    let mailer = Mailer::new(sender, server.mail.smtp_url.as_ref(), server.mail_dir())
        .and_then(|mailer| mailer.with_hello_name(server.mail.hello_name.as_deref()))
        .and_then(|mailer| mailer.with_max_connections(server.mail.max_connections))
        .map_err(|invalid| config.invalid("mail", invalid))?;
    Ok(mailer.with_templates(templates).with_declared_sender(server.mail.from.is_some()))
}

fn open_throttle(config: &Config) -> Result<Throttle> {
    let throttle = Throttle::new(config.server.throttle.clone(), config.server.redis_url.as_ref());
    Ok(throttle.map_err(|invalid| config.invalid("", invalid))?)
}

fn check_server(config: &Config) -> Result<()> {
    open_mailer(config)?;
    crate::pages::load_languages(config.server.template_dir.as_deref())?;
    open_throttle(config)?;
    if let Some(files) = &config.server.tls {
        http::tls::load(files)?;
    }
    Ok(())
}

/// Checks all that can be checked without the database. Returns warnings.
pub async fn check(config: &Config, plugins: &Registry) -> Result<Vec<String>> {
    check_server(config)?;

    let mut warnings = config.warnings.clone();
    for (index, tenant) in config.tenants.iter().enumerate() {
        warnings.extend(tenant.check(plugins).await.map_err(|error| config.refused(index, error))?);
    }
    Ok(warnings)
}

/// Makes the database agree with a configuration that has been checked.
pub async fn reconcile(core: &Arc<Core>, config: &Config) -> Result<()> {
    declarations::reconcile(core, &config.tenants).await.map_err(|(index, error)| config.refused(index, error))?;
    Ok(())
}

/// Like [`reconcile`], but where the files of several nodes differ, the one that was changed last wins.
pub async fn apply(core: &Arc<Core>, source: &Source, config: &Config) -> Result<()> {
    if config.server.database_url.is_none() {
        return reconcile(core, config).await;
    }

    let changed_at = match &source.file {
        Some(file) => Timestamp::from(file.metadata()?.modified()?),
        None => core.now(),
    };
    let Some(outcome) = nodes::apply_if_latest(core, changed_at, reconcile(core, config)).await? else {
        tracing::info!("another node's file was changed later, so its declarations stay in force");
        return Ok(());
    };
    outcome
}

pub fn database_file(server: &ServerKeys) -> PathBuf {
    server.data_dir.join("mortise.db")
}

pub fn locate_database(server: &ServerKeys) -> Result<Location> {
    if let Some(url) = &server.database_url {
        return Ok(Location::Postgres(url.clone()));
    }

    create_private_dir(&server.data_dir)?;
    // Create the file with a private mode, which SQLite copies to its other files.
    let file = database_file(server);
    let created = OpenOptions::new().create(true).append(true).mode(0o600).open(&file);
    created.with_context(|| format!("{} cannot be opened", file.display()))?;
    Ok(Location::Sqlite(file))
}

pub fn master_key_file(server: &ServerKeys) -> PathBuf {
    server.data_dir.join("master.key")
}

pub fn keeps_master_key_in_file(server: &ServerKeys, source: &Source) -> bool {
    server.database_url.is_none() && !source.variables.contains_key(MASTER_KEY_VARIABLE)
}

pub fn open_master_key(server: &ServerKeys, source: &Source) -> Result<MasterKey> {
    if let Some(key) = source.variables.get(MASTER_KEY_VARIABLE) {
        return MasterKey::parse(&key.clone().into()).map_err(|rule| anyhow!("{MASTER_KEY_VARIABLE} {rule}"));
    }
    if server.database_url.is_some() {
        bail!("with PostgreSQL, set {MASTER_KEY_VARIABLE}; `openssl rand -base64 32` makes one");
    }
    master_key_from_file(server)
}

pub fn create_private_dir(dir: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(dir)
        .with_context(|| format!("{} cannot be created", dir.display()))
}

fn master_key_from_file(server: &ServerKeys) -> Result<MasterKey> {
    let path = master_key_file(server);
    // Look for the database first. Another process that starts now writes its key before its database.
    let has_database = database_file(server).exists();
    if !path.exists() {
        if has_database {
            bail!("there is a database but no master key: put {} back, or set {MASTER_KEY_VARIABLE}", path.display());
        }
        create_master_key_file(&server.data_dir, &path)?;
    }

    // The lock is held until the process ends, so that the key is not rotated while it is in use.
    let lock = fs::File::open(&server.data_dir)?;
    lock.lock_shared().with_context(|| format!("{} cannot be locked", server.data_dir.display()))?;
    std::mem::forget(lock);

    let text: Secret = fs::read_to_string(&path).with_context(|| format!("{} cannot be read", path.display()))?.into();
    MasterKey::parse(&text).map_err(|rule| anyhow!("{} {rule}", path.display()))
}

/// If two processes start together, both end up with the complete key of the one that was first.
fn create_master_key_file(data_dir: &Path, path: &Path) -> Result<()> {
    create_private_dir(data_dir)?;
    // A temporary file has mode 0600.
    let mut file = tempfile::NamedTempFile::new_in(data_dir)?;
    writeln!(file, "{}", MasterKey::generate()?.expose())?;
    file.as_file().sync_all()?;

    if let Err(failure) = file.persist_noclobber(path)
        && !path.exists()
    {
        bail!("{} cannot be written: {}", path.display(), failure.error);
    }
    fs::File::open(data_dir)?.sync_all()?;
    Ok(())
}
