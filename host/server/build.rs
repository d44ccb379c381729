//! Generates the lists of what the binary embeds: the built-in plugins, which it builds for WebAssembly, and the
//! files of a new plugin project.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use sha2::{Digest, Sha256};

const TARGET: &str = "wasm32-wasip2";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..").canonicalize()?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    for input in ["plugins", "sdk/src", "sdk/Cargo.toml", "host/saml-xml", "wit", "Cargo.lock", "host/server/scaffolds"]
    {
        println!("cargo::rerun-if-changed={}", root.join(input).display());
    }

    embed_plugins(&root, &out_dir)?;
    embed_js_sdk(&root.join("sdk/js"), &out_dir)?;
    embed_python_sdk(&root.join("sdk/python/mortise_sdk"), &out_dir)?;

    for (name, folder) in [("scaffolds", "host/server/scaffolds"), ("sdk", "sdk/src"), ("wit", "wit")] {
        let folder = root.join(folder);
        let entries = file_entries(&folder, &folder)?;
        fs::write(out_dir.join(format!("{name}.rs")), format!("&[{entries}]"))?;
    }
    fs::write(out_dir.join("sdk.toml"), standalone_sdk_manifest(&root)?)?;
    Ok(())
}

/// Names the folders one by one, to leave out the SDK's tests and `node_modules`.
fn embed_js_sdk(sdk: &Path, out_dir: &Path) -> Result<()> {
    let mut entries = String::new();
    for name in ["builder", "src", "types", "wit"] {
        let folder = sdk.join(name);
        println!("cargo::rerun-if-changed={}", folder.display());
        entries += &file_entries(sdk, &folder)?;
    }
    fs::write(out_dir.join("js-sdk.rs"), format!("&[{entries}]"))?;
    Ok(())
}

/// The package has a link to `wit`, so the list has the contract too.
fn embed_python_sdk(package: &Path, out_dir: &Path) -> Result<()> {
    println!("cargo::rerun-if-changed={}", package.display());
    let entries = file_entries(package, package)?;
    fs::write(out_dir.join("python-sdk.rs"), format!("&[{entries}]"))?;
    Ok(())
}

/// Rust source with a `(path, text),` for each file below `folder`. The paths are relative to `base`.
fn file_entries(base: &Path, folder: &Path) -> Result<String> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        paths.push(entry?.path());
    }
    paths.sort();

    let mut source = String::new();
    for path in &paths {
        if !path.is_dir() {
            source += &format!("({:?}, include_str!({path:?})),", path.strip_prefix(base)?);
        } else if !path.ends_with("__pycache__") {
            source += &file_entries(base, path)?;
        }
    }
    Ok(source)
}

/// The SDK's manifest, with each `key.workspace = true` replaced by the workspace's line for that key.
fn standalone_sdk_manifest(root: &Path) -> Result<String> {
    let workspace_manifest = fs::read_to_string(root.join("Cargo.toml"))?;
    let sdk_manifest = fs::read_to_string(root.join("sdk/Cargo.toml"))?;

    let mut lines = Vec::new();
    for line in sdk_manifest.lines().take_while(|line| *line != "[lints]") {
        let Some(key) = line.strip_suffix(".workspace = true") else {
            lines.push(line);
            continue;
        };
        let prefix = format!("{key} = ");
        let Some(inherited) = workspace_manifest.lines().find(|line| line.starts_with(&prefix)) else {
            return Err(format!("the SDK inherits `{key}`, which the workspace lacks").into());
        };
        lines.push(inherited);
    }
    Ok(lines.join("\n"))
}

/// Builds the built-in plugins, and writes `built_in.rs` with an `Embedded` for each.
fn embed_plugins(root: &Path, out_dir: &Path) -> Result<()> {
    let names = plugin_names(root)?;
    // The outer build holds the lock on its target folder, so the plugins get another. All profiles share it.
    let target_dir = out_dir.ancestors().nth(4).ok_or("OUT_DIR is not inside a target folder")?.join("plugins");
    install_target()?;
    build_plugins(root, &target_dir, &names)?;

    let mut entries = String::new();
    for name in &names {
        entries += &embedded_entry(root, &target_dir, name)?;
    }
    fs::write(out_dir.join("built_in.rs"), format!("&[{entries}]"))?;
    Ok(())
}

/// The crates in `plugins/` that build a component. The others are libraries that plugins share.
fn plugin_names(root: &Path) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(root.join("plugins"))? {
        let entry = entry?;
        if fs::read_to_string(entry.path().join("Cargo.toml")).is_ok_and(|manifest| manifest.contains("cdylib")) {
            names.push(entry.file_name().to_string_lossy().into_owned());
        }
    }
    names.sort();
    Ok(names)
}

fn build_plugins(root: &Path, target_dir: &Path, names: &[String]) -> Result<()> {
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.current_dir(root).args(["build", "--profile", "plugin", "--target", TARGET, "--target-dir"]).arg(target_dir);
    for name in names {
        cargo.arg("--package").arg(name);
    }
    // The outer build's flags are for the host, and clippy's wrapper would make every lint run rebuild the plugins.
    for variable in ["CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS"] {
        cargo.env_remove(variable);
    }

    if !cargo.status()?.success() {
        return Err("the built-in plugins did not build".into());
    }
    Ok(())
}

/// Rust source for one plugin's `Embedded`. The description is not parsed here, so that a placeholder is enough to
/// build the test that generates it.
fn embedded_entry(root: &Path, target_dir: &Path, name: &str) -> Result<String> {
    let description = root.join(format!("plugins/{name}/manifest.json"));
    if !description.is_file() {
        return Err(format!(
            "plugins/{name}/manifest.json is missing; create it with the content {{}}, and then run \
             `UPDATE_MANIFESTS=1 cargo test built_in_manifests`"
        )
        .into());
    }

    let wasm = target_dir.join(format!("{TARGET}/plugin/{}.wasm", name.replace('-', "_")));
    let sha256 = hex::encode(Sha256::digest(fs::read(&wasm)?));
    Ok(format!(
        "Embedded {{ name: {name:?}, description: include_str!({description:?}), sha256: {sha256:?}, \
         wasm: include_bytes!({wasm:?}) }},"
    ))
}

fn install_target() -> Result<()> {
    let rustc = Command::new(env::var("RUSTC")?).args(["--print", "target-libdir", "--target", TARGET]).output()?;
    let target_libdir = String::from_utf8(rustc.stdout)?;
    if Path::new(target_libdir.trim()).is_dir() {
        return Ok(());
    }

    println!("cargo::warning=installing the target {TARGET} with rustup");
    let rustup = Command::new("rustup").args(["target", "add", TARGET]).status();
    if !rustup.is_ok_and(|status| status.success()) {
        return Err(format!("the target {TARGET} is missing, and rustup could not add it").into());
    }
    Ok(())
}
