//! The server trusts `plugins/*/manifest.json` in place of compiling each built-in plugin, so the files must say what
//! the plugins do. `UPDATE_MANIFESTS=1 cargo test built_in_manifests` rewrites them.

use std::path::Path;
use std::{env, fs};

use futures_util::future::join_all;
use mortise_sandbox::Plugin;
use mortise_server::node::BUILT_IN;

#[tokio::test]
async fn each_checked_in_description_matches_its_plugin() {
    let should_update = env::var("UPDATE_MANIFESTS").is_ok_and(|value| value == "1");
    let plugins_dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../plugins");
    let sandbox = crate::support::sandbox();
    let loaded = join_all(BUILT_IN.iter().map(|embedded| Plugin::load(&sandbox, embedded.wasm))).await;

    let mut outdated = Vec::new();
    for (embedded, plugin) in BUILT_IN.iter().zip(loaded) {
        let plugin = plugin.unwrap_or_else(|error| panic!("{} does not load: {error}", embedded.name));
        assert_eq!(plugin.sha256, embedded.sha256, "{}", embedded.name);

        let description = plugin.description().unwrap();
        if description == embedded.description {
            continue;
        }
        if should_update {
            fs::write(plugins_dir.join(embedded.name).join("manifest.json"), description).unwrap();
        } else {
            outdated.push(embedded.name);
        }
    }

    assert!(
        outdated.is_empty(),
        "the manifest.json of {outdated:?} is out of date; run `UPDATE_MANIFESTS=1 cargo test built_in_manifests`"
    );
}
