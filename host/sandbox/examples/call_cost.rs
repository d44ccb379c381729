//! `call_cost FILE SECONDS` prints the mean microseconds of a fresh instance and one call: a strategy's first step,
//! which must show a form. It warms up for as long as it measures.

use std::env;
use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mortise_model::{JsonObject, SystemClock, TenantId};
use mortise_net::{Network, NetworkOptions};
use mortise_sandbox::contract::{Input, Outcome, Purpose, StepRequest};
use mortise_sandbox::{
    EmptyServices, InstanceConfig, Limits, Plugin, Runner, Sandbox, SandboxOptions, Services, compile_stdin_to_stdout,
    read_plugin_file,
};

/// The sandbox compiles in a child process, which is this program with this argument.
const COMPILE: &str = "--compile";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.as_slice() {
        [only] if only == COMPILE => Ok(compile_stdin_to_stdout()?),
        [file, seconds] => {
            let duration = Duration::from_secs(seconds.parse()?);
            tokio::runtime::Runtime::new()?.block_on(report(Path::new(file), duration))
        }
        _ => Err("usage: call_cost FILE SECONDS".into()),
    }
}

async fn report(file: &Path, duration: Duration) -> Result<()> {
    let cache = tempfile::tempdir()?;
    let runner = load(file, &cache.path().join("compiled")).await?;
    mean_micros(&runner, duration).await?;
    println!("{:.2}", mean_micros(&runner, duration).await?);
    Ok(())
}

async fn load(file: &Path, cache_dir: &Path) -> Result<Arc<Runner>> {
    let outbound =
        NetworkOptions { proxy: None, no_proxy: Vec::new(), extra_roots: None, timeout: Duration::from_secs(5) };
    let sandbox = Sandbox::new(SandboxOptions {
        limits: Limits::default(),
        cache_dir: cache_dir.to_owned(),
        compile_command: (env::current_exe()?, vec![COMPILE.to_owned()]),
        network: Network::new(outbound, Arc::new(SystemClock))?,
    })?;
    let plugin = Plugin::load(&sandbox, &read_plugin_file(file).await?).await?;

    let tenant = TenantId::default_tenant();
    let config = JsonObject::new();
    let instance =
        InstanceConfig { tenant: &tenant, id: "bench", config: &config, allow_hosts: &[], private_network: false };
    Ok(Runner::new(plugin, instance).await?)
}

async fn mean_micros(runner: &Arc<Runner>, duration: Duration) -> Result<f64> {
    let services: Arc<dyn Services> = Arc::new(EmptyServices);
    let started = Instant::now();
    let mut calls = 0_u32;
    while calls == 0 || started.elapsed() < duration {
        let reply = runner.step(first_step(), services.clone()).await?;
        if !matches!(reply.outcome, Outcome::Challenge(_)) {
            return Err("the plugin's first step shows no form".into());
        }
        calls += 1;
    }
    Ok(started.elapsed().as_secs_f64() * 1e6 / f64::from(calls))
}

fn first_step() -> StepRequest {
    StepRequest {
        config: String::new(),
        purpose: Purpose::SignIn,
        sync: false,
        origin: "https://id.example.org".to_owned(),
        callback_url: "https://id.example.org/authenticate/oauth/bench/callback".to_owned(),
        locale: "en".to_owned(),
        flow_handle: "0".repeat(48),
        state: None,
        input: Input::Start,
        expected_subject: None,
        user: None,
        extensions: Vec::new(),
    }
}
