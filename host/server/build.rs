//! Builds the plugins in `plugins/` for WebAssembly, and lists them for embedding.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const TARGET: &str = "wasm32-wasip2";

fn main() -> Result<(), Box<dyn Error>> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..").canonicalize()?;
    let out_dir = PathBuf::from(env::var("OUT_DIR")?);
    for input in ["plugins", "sdk/src", "sdk/Cargo.toml", "wit", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={}", root.join(input).display());
    }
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
    cargo
        .current_dir(&root)
        .args(["build", "--profile", "plugin", "--target", TARGET, "--target-dir"])
        .arg(&target_dir);
    cargo.args(names.iter().flat_map(|name| ["--package", name]));
    // The outer build's flags are for the host, and clippy's wrapper would make every lint run rebuild the plugins.
    for name in ["CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS"] {
        cargo.env_remove(name);
    }
    if !cargo.status()?.success() {
        return Err("the built-in plugins did not build".into());
    }
    let include = |name: &String| {
        let file = target_dir.join(format!("{TARGET}/plugin/{}.wasm", name.replace('-', "_")));
        format!("include_bytes!({file:?}),")
    };
    fs::write(out_dir.join("built_in.rs"), format!("&[{}]", names.iter().map(include).collect::<String>()))?;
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
