//! `mortise plugin keygen` and `mortise plugin sign`. Their files are those of minisign.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use minisign::{KeyAlgorithm, KeyPair, PublicKey, SecretKey, SecretKeyBox};
use mortise_sandbox::read_plugin_file;

use super::fetch::signature_path;
use crate::cli::files::{Output, unreadable, unwritable};

/// The magic number and the version with which a component begins.
const COMPONENT_HEADER: &[u8] = b"\0asm\x0d\0\x01\0";

#[derive(Args)]
pub struct KeygenArgs {
    /// The keys go to NAME.key and NAME.pub
    #[arg(default_value = "minisign")]
    name: String,
    /// Leave the secret key unencrypted, as for a CI system's store of secrets
    #[arg(long, conflicts_with = "password_stdin")]
    no_password: bool,
    /// Read the password from standard input instead of asking
    #[arg(long)]
    password_stdin: bool,
}

#[derive(Args)]
pub struct SignArgs {
    file: PathBuf,
    /// The secret key, from `plugin keygen` or from minisign
    #[arg(long, value_name = "FILE", default_value = "minisign.key")]
    key: PathBuf,
    /// Read the key's password from standard input instead of asking
    #[arg(long)]
    password_stdin: bool,
}

pub fn keygen(args: &KeygenArgs) -> Result<()> {
    let secret_path = PathBuf::from(format!("{}.key", args.name));
    let public_path = PathBuf::from(format!("{}.pub", args.name));
    ensure!(!public_path.exists(), "{} exists already; choose another name, or remove it", public_path.display());
    let mut secret_file = Output::create(&secret_path)?;

    // Every release of minisign can check Ed25519, which is not the library's default.
    let pair = if args.no_password {
        KeyPair::generate_unencrypted_keypair(KeyAlgorithm::Ed25519)?
    } else {
        KeyPair::generate_encrypted_keypair(KeyAlgorithm::Ed25519, piped_password(args.password_stdin)?)
            .context("no key was made; without a terminal, pass --password-stdin or --no-password")?
    };

    secret_file.writer().write_all(&pair.sk.to_box(None)?.to_bytes())?;
    secret_file.finish()?;
    fs::write(&public_path, pair.pk.to_box()?.to_bytes()).with_context(|| unwritable(&public_path))?;

    println!("Keep {} secret. Publish {}, or this line for operators:", secret_path.display(), public_path.display());
    println!("plugins.trusted_keys = [\"{}\"]", pair.pk.to_base64());
    Ok(())
}

pub async fn sign(args: &SignArgs) -> Result<()> {
    let wasm = read_plugin_file(&args.file).await.with_context(|| format!("{} is refused", args.file.display()))?;
    ensure!(wasm.starts_with(COMPONENT_HEADER), "{} is not a WebAssembly component", args.file.display());

    let secret_key = read_secret_key(&args.key, args.password_stdin)?;
    // With the public key, the library checks the signature that it has made.
    let public_key = PublicKey::from_secret_key(&secret_key)?;
    let signature = minisign::sign(Some(&public_key), &secret_key, wasm.as_slice(), None, None)?;

    let path = signature_path(&args.file);
    fs::write(&path, signature.to_bytes()).with_context(|| unwritable(&path))?;
    println!("{}", path.display());
    Ok(())
}

fn read_secret_key(path: &Path, password_stdin: bool) -> Result<SecretKey> {
    let stored = SecretKeyBox::from(fs::read_to_string(path).with_context(|| unreadable(path))?);
    if let Ok(key) = stored.clone().into_unencrypted_secret_key() {
        return Ok(key);
    }
    let opened = stored.into_secret_key(piped_password(password_stdin)?);
    opened.map_err(|error| anyhow!("{} cannot be opened as a secret key: {error}", path.display()))
}

/// With None, the library asks at the terminal.
fn piped_password(is_piped: bool) -> Result<Option<String>> {
    if !is_piped {
        return Ok(None);
    }
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    let password = line.trim_end_matches(['\r', '\n']);
    ensure!(!password.is_empty(), "standard input holds no password");
    Ok(Some(password.to_owned()))
}
