//! The guest `sieve`, a hook that screens passwords and fails on demand.

use std::sync::LazyLock;

use super::{Server, guest};

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("sieve"));

impl Server {
    /// Restarts with the plugin `sieve`, and then applies a configuration.
    pub fn with_sieve(mut self, config: &str) -> Self {
        std::fs::write(self.path("data/plugins/sieve.wasm"), &*PLUGIN).unwrap();
        self.restart();
        self.configure(config);
        self
    }
}
