//! Lists what the binary embeds: the plugins in `plugins/`, built for WebAssembly, and all that a new plugin
//! project is made of.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use sha2::{Digest, Sha256};

const TARGET: &str = "wasm32-wasip2";

fn main() -> Result<(), Box<dyn Error>> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..").canonicalize()?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    for input in ["plugins", "sdk/src", "sdk/Cargo.toml", "wit", "Cargo.lock", "host/server/scaffolds"] {
        println!("cargo::rerun-if-changed={}", root.join(input).display());
    }
    build_plugins(&root, &out_dir)?;
    for (name, folder) in [("scaffolds", "host/server/scaffolds"), ("sdk", "sdk/src"), ("wit", "wit")] {
        let folder = root.join(folder);
        fs::write(out_dir.join(format!("{name}.rs")), format!("&[{}]", list_files(&folder, &folder)?))?;
    }
    Ok(fs::write(out_dir.join("sdk.toml"), standalone_sdk_manifest(&root)?)?)
}

/// Each file below a folder, as Rust source for its path and its text.
fn list_files(base: &Path, folder: &Path) -> Result<String, Box<dyn Error>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    let list = |path: &PathBuf| match path.is_dir() {
        true if path.ends_with("__pycache__") => Ok(String::new()),
        true => list_files(base, path),
        false => Ok(format!("({:?}, include_str!({path:?})),", path.strip_prefix(base)?)),
    };
    paths.iter().map(list).collect()
}

/// The SDK's manifest, with each `key.workspace = true` replaced by the workspace's line for that key.
fn standalone_sdk_manifest(root: &Path) -> Result<String, Box<dyn Error>> {
    let (workspace, own) =
        (fs::read_to_string(root.join("Cargo.toml"))?, fs::read_to_string(root.join("sdk/Cargo.toml"))?);
    let resolve = |line: &str| match line.strip_suffix(".workspace = true") {
        Some(key) => workspace.lines().find(|line| line.starts_with(&format!("{key} = "))).map(str::to_owned),
        None => Some(line.to_owned()),
    };
    let lines: Option<Vec<String>> = own.lines().take_while(|line| *line != "[lints]").map(resolve).collect();
    Ok(lines.ok_or("the SDK inherits a key that the workspace lacks")?.join("\n"))
}

fn build_plugins(root: &Path, out_dir: &Path) -> Result<(), Box<dyn Error>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(root.join("plugins"))? {
        let entry = entry?;
        if fs::read_to_string(entry.path().join("Cargo.toml")).is_ok_and(|manifest| manifest.contains("cdylib")) {
            names.push(entry.file_name().to_string_lossy().into_owned());
        }
    }
    names.sort();

    install_target()?;
    // A folder of its own, since the outer build holds the lock on its one. All profiles of the server share it.
    let target_dir = out_dir.ancestors().nth(4).ok_or("OUT_DIR is not inside a target folder")?.join("plugins");
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.current_dir(root).args(["build", "--profile", "plugin", "--target", TARGET, "--target-dir"]).arg(&target_dir);
    cargo.args(names.iter().flat_map(|name| ["--package", name]));
    // The outer build's flags are for the host, and clippy's wrapper would make every lint run rebuild the plugins.
    for name in ["CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS"] {
        cargo.env_remove(name);
    }
    if !cargo.status()?.success() {
        return Err("the built-in plugins did not build".into());
    }
    let embed = |name: &String| {
        let file = target_dir.join(format!("{TARGET}/plugin/{}.wasm", name.replace('-', "_")));
        let sha256: String = Sha256::digest(fs::read(&file)?).iter().map(|byte| format!("{byte:02x}")).collect();
        std::io::Result::Ok(format!("Embedded {{ sha256: {sha256:?}, wasm: include_bytes!({file:?}) }},"))
    };
    let embedded = names.iter().map(embed).collect::<Result<String, _>>()?;
    fs::write(out_dir.join("built_in.rs"), format!("&[{embedded}]"))?;
    Ok(())
}

fn install_target() -> Result<(), Box<dyn Error>> {
    let printed = Command::new(env::var("RUSTC")?).args(["--print", "target-libdir", "--target", TARGET]).output()?;
    if Path::new(String::from_utf8(printed.stdout)?.trim()).is_dir() {
        return Ok(());
    }
    println!("cargo::warning=installing the target {TARGET} with rustup");
    let is_added = Command::new("rustup").args(["target", "add", TARGET]).status().is_ok_and(|status| status.success());
    if is_added { Ok(()) } else { Err(format!("the target {TARGET} is missing, and rustup could not add it").into()) }
}
