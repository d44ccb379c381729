//! `mortise plugin inspect` and `mortise plugin check`.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use mortise_identity::management::PluginView;
use mortise_model::{JsonObject, TenantId};
use mortise_sandbox::Capability;
use mortise_sandbox::contract::{self, HookEvent, Input, Outcome, Purpose, StepRequest, Verdict};
use mortise_sandbox::{Ability, ConfigError, EmptyServices, Interface, Placement, Plugin, Runner, read_plugin_file};

use super::with_harmless_cache;
use crate::config::Source;
use crate::node;

async fn load(file: &Path, source: &Source) -> Result<Arc<Plugin>> {
    let (server, _cache) = with_harmless_cache(&source.load()?.server)?;
    let sandbox = node::Environment::system()?.open_sandbox(&server)?;
    let plugin = async { Plugin::load(&sandbox, &read_plugin_file(file).await?).await };
    plugin.await.with_context(|| format!("{} is not a working plugin", file.display()))
}

pub async fn inspect(file: &Path, source: &Source) -> Result<()> {
    let plugin = load(file, source).await?;
    let view = PluginView::new(&mortise_sandbox::Source::BuiltIn, &plugin);
    let list = |items: Vec<String>| if items.is_empty() { "none".to_owned() } else { items.join(", ") };
    let manifest = &plugin.manifest;
    let is_online = [Capability::Http, Capability::Tcp, Capability::Jwt].into_iter().any(|one| manifest.needs(one));
    let configured = "the hosts in an instance's URLs and `allow_hosts`".to_owned();
    let hosts = view.hosts.into_iter().chain([configured]).filter(|_| is_online).collect();
    for (label, value) in [
        ("name", manifest.name.clone()),
        ("version", manifest.version.clone()),
        ("description", manifest.description.clone()),
        ("kind", plugin.kind().to_owned()),
        ("contract", contract::VERSION.to_owned()),
        ("exports", list(plugin.interfaces.iter().map(ToString::to_string).collect())),
        ("sha256", plugin.sha256.clone()),
        ("abilities", list(view.abilities)),
        ("capabilities", list(view.capabilities)),
        ("reaches", list(hosts)),
        ("configuration", serde_json::to_string_pretty(&manifest.config_schema)?),
    ] {
        println!("{label:<14} {value}");
    }
    Ok(())
}

pub async fn check(file: &Path, config: Option<&str>, source: &Source) -> Result<()> {
    let given: JsonObject = serde_json::from_str(config.unwrap_or("{}")).context("--with must be a JSON object")?;
    let plugin = load(file, source).await?;
    println!(
        "ok: {} {} fits version {} of the contract",
        plugin.manifest.name,
        plugin.manifest.version,
        contract::VERSION
    );
    let placement = Placement {
        tenant: &TenantId::default_tenant(),
        id: "check",
        config: &given,
        allow_hosts: &[],
        private_network: true,
    };
    let runner = match Runner::new(plugin.clone(), placement).await {
        Ok(runner) => runner,
        Err(rejected @ ConfigError::Rejected(_)) if config.is_none() => {
            println!("not run: it needs a configuration ({rejected}); give one as --with JSON");
            return Ok(());
        }
        Err(error) => bail!("its configuration check did not pass: {error}"),
    };
    println!("ok: it accepts the configuration");
    if plugin.exports(Interface::Strategy) {
        println!("ok: its first step {}", first_step(&runner).await.context("its first step failed")?);
    }
    if plugin.exports(Interface::Hook) {
        println!("ok: asked about a client's token, it {}", ask_hook(&runner).await.context("the hook failed")?);
    }
    Ok(())
}

async fn first_step(runner: &Arc<Runner>) -> Result<&'static str> {
    let manifest = &runner.plugin.manifest;
    let is_first = manifest.can(Ability::SignIn) || !manifest.can(Ability::SecondFactor);
    let request = StepRequest {
        config: String::new(),
        purpose: if is_first { Purpose::SignIn } else { Purpose::Confirm },
        sync: false,
        origin: "https://id.example.org".to_owned(),
        callback_url: "https://id.example.org/authenticate/oauth/check/callback".to_owned(),
        locale: "en".to_owned(),
        flow_handle: format!("flow_{}", "0".repeat(43)),
        state: None,
        input: Input::Start,
        expected_subject: (!is_first).then(|| "someone".to_owned()),
        user: None,
        extensions: Vec::new(),
    };
    Ok(match runner.step(request, Arc::new(EmptyServices)).await?.outcome {
        Outcome::Redirect(_) if !manifest.can(Ability::Redirect) => {
            bail!("it redirects, but its manifest lacks the ability `redirect`")
        }
        Outcome::Redirect(_) => "redirects to a provider",
        Outcome::Challenge(_) => "shows a form",
        Outcome::Denied(_) => "denies",
        Outcome::Authenticated(_) => "signs someone in, with no question asked",
    })
}

async fn ask_hook(runner: &Arc<Runner>) -> Result<&'static str> {
    let event = HookEvent {
        config: String::new(),
        point: "before-token".to_owned(),
        user_id: None,
        profile: None,
        roles: Vec::new(),
        instance: None,
        client: Some("check".to_owned()),
        scopes: Vec::new(),
        extensions: Vec::new(),
    };
    Ok(if matches!(runner.run_hook(event, Arc::new(EmptyServices)).await?, Verdict::Allow(_)) {
        "allows"
    } else {
        "denies"
    })
}
