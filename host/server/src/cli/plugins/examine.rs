//! `mortise plugin inspect` and `mortise plugin check`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use mortise_model::{JsonObject, TenantId};
use mortise_sandbox::contract::{self, HookEvent, Input, Outcome, Purpose, StepRequest, Verdict};
use mortise_sandbox::{
    Ability, Capability, CheckServices, ConfigError, InstanceConfig, Interface, Manifest, Plugin, Runner,
    read_plugin_file,
};

use super::{offline, with_existing_or_temporary_cache};
use crate::config::Source;
use crate::node;

const NETWORK_CAPABILITIES: [Capability; 3] = [Capability::Http, Capability::Tcp, Capability::Jwt];
/// The length of the random part of a real flow handle.
const FLOW_HANDLE_LENGTH: usize = 43;
const OPTIONAL_INTERFACES: [(Interface, &str); 8] = [
    (Interface::Revalidation, "can look a person up again at each refresh"),
    (Interface::SyncCredentials, "supplies tokens for issue sync"),
    (Interface::ConnectionTest, "can test its connection"),
    (Interface::DirectoryListing, "can list its directory"),
    (Interface::PersonLookup, "can find someone who has not moved in yet"),
    (Interface::PasswordScreening, "sees new passwords, once it is granted mortise:passwords:screen"),
    (Interface::Routes, "serves routes, which anyone can call"),
    (Interface::Schedule, "runs on a schedule"),
];

pub async fn inspect(file: &Path, source: &Source) -> Result<()> {
    let plugin = load(file, source).await?;
    let manifest = &plugin.manifest;
    let config_schema = serde_json::to_string_pretty(&manifest.config_schema)?;

    print_field("name", &manifest.name);
    print_field("version", &manifest.version);
    print_field("description", &manifest.description);
    print_field("kind", &list_or_none(plugin.kinds()));
    print_field("contract", contract::VERSION);
    print_field("exports", &list_or_none(&plugin.interfaces));
    print_field("sha256", &plugin.sha256);
    print_field("abilities", &list_or_none(&manifest.abilities));
    print_field("capabilities", &list_or_none(&manifest.capabilities));
    print_field("permissions", &list_or_none(&manifest.permissions));
    print_field("forms", &list_or_none(&manifest.forms));
    print_field("reaches", &list_or_none(reachable_hosts(manifest)));
    print_field("configuration", &config_schema);
    Ok(())
}

fn print_field(label: &str, value: &str) {
    println!("{label:<14} {value}");
}

fn list_or_none(items: impl IntoIterator<Item = impl ToString>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".to_owned() } else { items.join(", ") }
}

fn reachable_hosts(manifest: &Manifest) -> Vec<String> {
    let uses_network = NETWORK_CAPABILITIES.into_iter().any(|capability| manifest.needs(capability));
    if !uses_network {
        return Vec::new();
    }

    let mut hosts: Vec<String> = manifest.hosts.iter().map(ToString::to_string).collect();
    hosts.push("the hosts in an instance's URLs and `allow_hosts`".to_owned());
    hosts
}

pub async fn check(file: &Path, config_json: Option<&str>, source: &Source) -> Result<()> {
    let config: JsonObject =
        serde_json::from_str(config_json.unwrap_or("{}")).context("--with must be a JSON object")?;
    let plugin = load(file, source).await?;
    let manifest = &plugin.manifest;
    println!("ok: {} {} fits version {} of the contract", manifest.name, manifest.version, contract::VERSION);
    print_notes(&plugin);

    let instance_config = InstanceConfig {
        tenant: &TenantId::default_tenant(),
        id: "check",
        config: &config,
        allow_hosts: &[],
        private_network: true,
    };
    let runner = match Runner::new(plugin.clone(), instance_config).await {
        Ok(runner) => runner,
        Err(rejected @ ConfigError::Rejected(_)) if config_json.is_none() => {
            println!("not run: it needs a configuration ({rejected}); give one as --with JSON");
            return Ok(());
        }
        Err(error) => bail!("its configuration check did not pass: {error}"),
    };
    println!("ok: it accepts the configuration");

    if plugin.exports(Interface::Strategy) {
        let outcome = run_first_step(&runner).await.context("its first step failed")?;
        println!("ok: its first step {outcome}");
    }
    if plugin.exports(Interface::Hook) {
        let verdict = run_hook(&runner).await.context("the hook failed")?;
        println!("ok: asked about a client's token, it {verdict}");
    }
    offline::check(&runner).await
}

/// What an operator should know before enabling it. None of it depends on a configuration.
fn print_notes(plugin: &Plugin) {
    let manifest = &plugin.manifest;
    println!("note: it is a {}", plugin.kinds().collect::<Vec<_>>().join(" and a "));

    for (interface, words) in OPTIONAL_INTERFACES {
        if plugin.exports(interface) {
            println!("note: it {words}");
        }
    }
    if !manifest.forms.is_empty() {
        println!("note: it adds fields at {}", manifest.forms.join(", "));
    }
    if !manifest.permissions.is_empty() {
        println!("note: it asks to be granted {}", manifest.permissions.join(", "));
    }
}

/// Returns what the step does, in words.
async fn run_first_step(runner: &Arc<Runner>) -> Result<&'static str> {
    let manifest = &runner.plugin.manifest;
    let mut request = StepRequest {
        config: String::new(),
        purpose: Purpose::SignIn,
        sync: false,
        origin: "https://id.example.org".to_owned(),
        callback_url: "https://id.example.org/authenticate/oauth/check/callback".to_owned(),
        locale: "en".to_owned(),
        flow_handle: format!("flow_{}", "0".repeat(FLOW_HANDLE_LENGTH)),
        state: None,
        input: Input::Start,
        expected_subject: None,
        user: None,
        extensions: Vec::new(),
    };
    // A plugin that is only a second factor can only confirm a known subject.
    if manifest.can(Ability::SecondFactor) && !manifest.can(Ability::SignIn) {
        request.purpose = Purpose::Confirm;
        request.expected_subject = Some("someone".to_owned());
    }

    let step = runner.step(request, Arc::new(CheckServices)).await?;
    match step.outcome {
        Outcome::Redirect(_) if !manifest.can(Ability::Redirect) => {
            bail!("it redirects, but its manifest lacks the ability `redirect`")
        }
        Outcome::Redirect(_) => Ok("redirects to a provider"),
        Outcome::Challenge(_) => Ok("shows a form"),
        Outcome::Denied(_) => Ok("denies"),
        Outcome::Authenticated(_) => Ok("signs someone in, with no question asked"),
    }
}

/// Returns the hook's verdict on a client's own token, in words.
async fn run_hook(runner: &Arc<Runner>) -> Result<&'static str> {
    let event = HookEvent { client: Some("check".to_owned()), ..hook_event("before-token") };
    let verdict = runner.run_hook(event, Arc::new(CheckServices)).await?;
    if matches!(verdict, Verdict::Allow(_)) { Ok("allows") } else { Ok("denies") }
}

/// An event that names nobody.
pub(super) fn hook_event(point: &str) -> HookEvent {
    HookEvent {
        config: String::new(),
        point: point.to_owned(),
        user_id: None,
        profile: None,
        roles: Vec::new(),
        instance: None,
        client: None,
        scopes: Vec::new(),
        extensions: Vec::new(),
    }
}

pub(super) async fn load(file: &Path, source: &Source) -> Result<Arc<Plugin>> {
    let config = source.load()?;
    let (server, _temp_dir) = with_existing_or_temporary_cache(&config.server)?;
    let sandbox = node::Environment::system()?.open_sandbox(&server)?;

    let not_a_plugin = || format!("{} is not a working plugin", file.display());
    let bytes = read_plugin_file(file).await.with_context(not_a_plugin)?;
    Plugin::load(&sandbox, &bytes).await.with_context(not_a_plugin)
}
