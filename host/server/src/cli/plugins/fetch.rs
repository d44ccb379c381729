//! Reads a plugin and the signature beside it, from a file or a URL.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use mortise_identity::plugin_uploads::PluginPackage;
use mortise_net::DownloadError;
use mortise_sandbox::{Limits, Sandbox, TrustedKeys, read_plugin_file};
use url::Url;

use crate::cli::files::unreadable;

/// Without `signature_file`, the signature is looked for beside the plugin.
pub async fn fetch(place: &str, signature_file: Option<&Path>, sandbox: &Sandbox) -> Result<PluginPackage> {
    let given_signature = signature_file.map(read_signature).transpose()?;
    if !place.contains("://") {
        let file = Path::new(place);
        let wasm = read_plugin_file(file).await.with_context(|| format!("{place} is refused"))?;
        let beside = signature_path(file);
        if given_signature.is_none() && beside.exists() {
            return Ok(PluginPackage { wasm, signature: Some(read_signature(&beside)?) });
        }
        return Ok(PluginPackage { wasm, signature: given_signature });
    }

    // No message repeats the URL, which may hold a token.
    let url = Url::parse(place).context("the URL is malformed")?;
    ensure!(matches!(url.scheme(), "http" | "https"), "the URL must begin with https:// or http://");
    let wasm = sandbox.network().download(&url, Limits::FILE_BYTES).await.context("the plugin cannot be downloaded")?;
    if given_signature.is_some() {
        return Ok(PluginPackage { wasm, signature: given_signature });
    }
    Ok(PluginPackage { wasm, signature: download_signature(&url, sandbox).await? })
}

pub fn signature_path(file: &Path) -> PathBuf {
    let mut path = file.as_os_str().to_owned();
    path.push(TrustedKeys::SUFFIX);
    path.into()
}

fn read_signature(path: &Path) -> Result<String> {
    let file = std::fs::File::open(path).with_context(|| unreadable(path))?;
    // One byte more than is allowed, so that a longer file is refused and not cut short.
    let mut bounded = file.take(TrustedKeys::SIGNATURE_BYTES as u64 + 1);
    let mut signature = String::new();
    bounded.read_to_string(&mut signature).with_context(|| unreadable(path))?;
    Ok(signature)
}

async fn download_signature(plugin_url: &Url, sandbox: &Sandbox) -> Result<Option<String>> {
    let mut url = plugin_url.clone();
    url.set_path(&format!("{}{}", plugin_url.path(), TrustedKeys::SUFFIX));

    match sandbox.network().download(&url, TrustedKeys::SIGNATURE_BYTES).await {
        // Some servers answer every path with the same file, or with a page.
        Ok(bytes) => Ok(String::from_utf8(bytes).ok().filter(|text| text.starts_with("untrusted comment:"))),
        Err(DownloadError::Status { status: 404, .. }) => Ok(None),
        Err(_) if !sandbox.limits().trusted_keys.need_signature() => Ok(None),
        Err(error) => Err(error).context("the signature cannot be downloaded; --signature takes it from a file"),
    }
}
