//! Building a plugin project with its language's own tools.

use std::ffi::OsStr;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use serde_json::Value;
use tokio::process::Command;

use crate::cli::files;

const RUST_TARGET: &str = "wasm32-wasip2";
/// Builds write these, so a change to them does not cause another build.
const BUILD_OUTPUTS: [&str; 6] = ["target", "dist", "node_modules", "__pycache__", "package-lock.json", "Cargo.lock"];

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Language {
    #[default]
    Rust,
    #[value(alias = "typescript")]
    Ts,
    #[value(alias = "javascript")]
    Js,
    #[value(alias = "py")]
    Python,
}

impl Language {
    fn of_project(dir: &Path) -> Option<Self> {
        if dir.join("Cargo.toml").is_file() {
            Some(Self::Rust)
        } else if dir.join("plugin.ts").is_file() {
            Some(Self::Ts)
        } else if dir.join("plugin.js").is_file() {
            Some(Self::Js)
        } else if dir.join("plugin.py").is_file() {
            Some(Self::Python)
        } else {
            None
        }
    }
}

#[derive(Clone, Copy)]
pub enum BuildMode {
    Release,
    /// Quick to build. The tools' standard error is captured into the error, so that the page can show it.
    Dev,
}

/// A project's source files, each with the time of its last change. It differs after any save.
pub type Fingerprint = Vec<(PathBuf, Option<SystemTime>)>;

pub struct Project {
    pub dir: PathBuf,
    language: Language,
}

impl Project {
    pub fn open(dir: &Path) -> Result<Self> {
        let dir = dir.canonicalize().with_context(|| format!("{} cannot be opened", dir.display()))?;
        let Some(language) = Language::of_project(&dir) else {
            bail!(
                "{} has no Cargo.toml, plugin.ts, plugin.js or plugin.py; `mortise plugin new` makes a project",
                dir.display()
            );
        };
        Ok(Self { dir, language })
    }

    /// Builds the component into the folder `out`, and returns its path.
    pub async fn build(&self, out: &Path, mode: BuildMode) -> Result<PathBuf> {
        let temp_dir = tempfile::tempdir()?;
        let component = match self.language {
            Language::Rust => self.build_rust(mode).await?,
            Language::Ts | Language::Js => self.build_js(temp_dir.path(), mode).await?,
            Language::Python => self.build_python(temp_dir.path(), mode).await?,
        };

        // Cargo turns the hyphens of a crate's name into underscores.
        let name = component.file_name().unwrap_or_default().to_string_lossy().replace('_', "-");
        let file = out.join(&name);
        copy_atomically(&component, out, &name).with_context(|| files::unwritable(&file))?;
        Ok(file)
    }

    async fn build_rust(&self, mode: BuildMode) -> Result<PathBuf> {
        let target_libdir = self.run(mode, "rustc", ["--print", "target-libdir", "--target", RUST_TARGET]).await?;
        if !Path::new(target_libdir.trim()).is_dir() {
            self.run(mode, "rustup", ["target", "add", RUST_TARGET]).await?;
        }

        let profile = match mode {
            BuildMode::Release => "release",
            BuildMode::Dev => "dev",
        };
        let arguments =
            ["build", "--profile", profile, "--target", RUST_TARGET, "--message-format", "json-render-diagnostics"];
        let messages = self.run(mode, "cargo", arguments).await?;

        // Cargo reports the project's own crate after its dependencies.
        let component = messages.lines().rev().find_map(wasm_artifact);
        component.context("the build made no .wasm file; Cargo.toml needs `crate-type = [\"cdylib\"]` under [lib]")
    }

    /// A `.wasm` file in `folder` that is named after the project.
    pub(super) fn component_path(&self, folder: &Path) -> PathBuf {
        folder.join(self.dir.file_name().unwrap_or_default()).with_added_extension("wasm")
    }

    /// Runs a program in the project's folder, and returns its standard output.
    pub(super) async fn run(
        &self,
        mode: BuildMode,
        program: impl AsRef<OsStr>,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<String> {
        let name = program.as_ref().display();
        let stderr = match mode {
            BuildMode::Release => Stdio::inherit(),
            BuildMode::Dev => Stdio::piped(),
        };
        let child = Command::new(&program)
            .args(arguments)
            .current_dir(&self.dir)
            .kill_on_drop(true)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(stderr)
            .spawn()
            .with_context(|| format!("`{name}` cannot be started; is it installed?"))?;

        let output = child.wait_with_output().await?;
        ensure!(output.status.success(), "`{name}` failed\n{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    pub fn fingerprint(&self) -> Fingerprint {
        let mut sources = Fingerprint::new();
        let mut folders = vec![self.dir.clone()];
        while let Some(folder) = folders.pop() {
            let Ok(entries) = fs::read_dir(folder) else { continue };
            for entry in entries.flatten() {
                if !is_watched(&entry.file_name().to_string_lossy()) {
                    continue;
                }
                match entry.metadata() {
                    Ok(metadata) if metadata.is_dir() => folders.push(entry.path()),
                    Ok(metadata) => sources.push((entry.path(), metadata.modified().ok())),
                    Err(_) => sources.push((entry.path(), None)),
                }
            }
        }
        sources.sort();
        sources
    }
}

fn is_watched(name: &str) -> bool {
    !name.starts_with('.') && !BUILD_OUTPUTS.contains(&name)
}

/// The `.wasm` file that one of Cargo's JSON messages names, if any.
fn wasm_artifact(message: &str) -> Option<PathBuf> {
    let message: Value = serde_json::from_str(message).ok()?;
    let mut paths = message["filenames"].as_array()?.iter().filter_map(Value::as_str).map(PathBuf::from);
    paths.find(|path| path.extension() == Some(OsStr::new("wasm")))
}

/// The arguments of a command line that ends in a path, which may hold spaces.
pub(super) fn words_then_path<'a>(words: &'a str, path: &'a Path) -> Vec<&'a OsStr> {
    let mut arguments: Vec<&OsStr> = words.split(' ').map(OsStr::new).collect();
    arguments.push(path.as_os_str());
    arguments
}

/// Copies under a hidden name and then renames, so that a server that watches the folder never sees half a file.
fn copy_atomically(file: &Path, folder: &Path, name: &str) -> io::Result<()> {
    let partial = folder.join(format!(".{}.part", std::process::id()));
    fs::create_dir_all(folder)?;
    fs::copy(file, &partial)?;
    fs::rename(&partial, folder.join(name))
}
