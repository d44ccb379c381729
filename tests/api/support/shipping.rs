//! What the tests of installing plugins share: uploads, digests and signatures.

use minisign::{KeyAlgorithm, KeyPair};

use super::{Request, Server, Value};

pub const ALLOW_INSTALL: &str = "plugins.allow_install = true";
const BOUNDARY: &str = "a-boundary-that-no-plugin-holds";

impl Request {
    /// As a browser sends a form with a file input named `file`.
    pub fn upload(self, file: &[u8], fields: &[(&str, &str)]) -> Self {
        let mut body = Vec::new();
        for (name, value) in fields {
            let part = format!("--{BOUNDARY}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n");
            body.extend_from_slice(part.as_bytes());
        }
        let head =
            format!("--{BOUNDARY}\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.wasm\"\r\n\r\n");
        body.extend_from_slice(head.as_bytes());
        body.extend_from_slice(file);
        body.extend_from_slice(format!("\r\n--{BOUNDARY}--\r\n").as_bytes());
        self.body(&format!("multipart/form-data; boundary={BOUNDARY}"), body)
    }
}

impl Server {
    /// Null if no plugin of that name serves.
    pub async fn serving_version(&self, plugin: &str) -> Value {
        let plugins = self.admin("GET", "/plugins").await.ok();
        let found = plugins["items"].as_array().unwrap().iter().find(|view| view["name"] == plugin);
        found.map_or(Value::Null, |view| view["version"].clone())
    }

    pub async fn until_serving(&self, plugin: &str, version: Option<&str>) {
        let probe = async || (self.serving_version(plugin).await.as_str() == version).then_some(());
        super::until("the version to serve", probe).await;
    }
}

pub fn sha256_of(bytes: &[u8]) -> String {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes);
    digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A built plugin with one word changed for another of the same length.
pub fn respelt(mut wasm: Vec<u8>, old: &str, new: &str) -> Vec<u8> {
    let mut from = 0;
    while let Some(offset) = wasm[from..].windows(old.len()).position(|window| window == old.as_bytes()) {
        let start = from + offset;
        from = start + old.len();
        wasm[start..from].copy_from_slice(new.as_bytes());
    }
    wasm
}

pub struct PluginAuthor(KeyPair);

impl PluginAuthor {
    pub fn generate() -> Self {
        Self(KeyPair::generate_unencrypted_keypair(KeyAlgorithm::Ed25519).unwrap())
    }

    /// A configuration that allows installing, and trusts only this author.
    pub fn config(&self) -> String {
        format!("{ALLOW_INSTALL}\nplugins.trusted_keys = ['{}']", self.public_key())
    }

    pub fn public_key(&self) -> String {
        self.0.pk.to_base64()
    }

    pub fn sign(&self, wasm: &[u8]) -> String {
        minisign::sign(None, &self.0.sk, wasm, None, None).unwrap().into_string()
    }
}
