//! Building a plugin project with its language's own tools.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use serde_json::Value;
use tokio::process::Command;

const TARGET: &str = "wasm32-wasip2";
/// What builds write, and so what is not watched.
const OUTPUTS: [&str; 5] = ["target", "dist", "node_modules", "__pycache__", "package-lock.json"];

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Language {
    #[default]
    Rust,
    #[value(alias = "javascript")]
    Js,
    #[value(alias = "py")]
    Python,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Release,
    /// Quick to build. The tools' complaints go into the error, for the page to show.
    Dev,
}

pub struct Project {
    pub dir: PathBuf,
    language: Language,
}

impl Project {
    pub fn open(dir: &Path) -> Result<Self> {
        let dir = dir.canonicalize().with_context(|| format!("{} cannot be opened", dir.display()))?;
        let marks = [("Cargo.toml", Language::Rust), ("plugin.js", Language::Js), ("plugin.py", Language::Python)];
        let Some((_, language)) = marks.into_iter().find(|(file, _)| dir.join(file).is_file()) else {
            bail!("{} has no Cargo.toml, plugin.js or plugin.py; `mortise plugin new` makes a project", dir.display());
        };
        Ok(Self { dir, language })
    }

    /// Puts the component into `out` in one step, so that a server that watches the folder never sees half of it.
    pub async fn build(&self, out: &Path, purpose: Purpose) -> Result<PathBuf> {
        let scratch = tempfile::tempdir()?;
        let named = scratch.path().join(self.dir.file_name().unwrap_or_default()).with_added_extension("wasm");
        let built = match self.language {
            Language::Rust => self.build_rust(purpose).await?,
            Language::Js => self.build_js(&named, purpose).await.map(|()| named)?,
            Language::Python => self.build_python(&named, purpose).await.map(|()| named)?,
        };
        let file = out.join(built.file_name().unwrap_or_default().to_string_lossy().replace('_', "-"));
        let unfinished = out.join(format!(".{}.part", std::process::id()));
        let placed = fs::create_dir_all(out)
            .and_then(|()| fs::copy(&built, &unfinished))
            .and_then(|_| fs::rename(&unfinished, &file));
        placed.with_context(|| format!("{} cannot be written", file.display()))?;
        Ok(file)
    }

    async fn build_rust(&self, purpose: Purpose) -> Result<PathBuf> {
        let libraries = self.run(purpose, "rustc", ["--print", "target-libdir", "--target", TARGET]).await?;
        if !Path::new(libraries.trim()).is_dir() {
            self.run(purpose, "rustup", ["target", "add", TARGET]).await?;
        }
        let profile = if purpose == Purpose::Release { "release" } else { "dev" };
        let arguments =
            ["build", "--profile", profile, "--target", TARGET, "--message-format", "json-render-diagnostics"];
        let messages = self.run(purpose, "cargo", arguments).await?;
        let artifacts = messages.lines().rev().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        let files = artifacts.flat_map(|message| message["filenames"].as_array().cloned().unwrap_or_default());
        let wasm = files
            .filter_map(|file| file.as_str().map(PathBuf::from))
            .find(|file| file.extension() == Some("wasm".as_ref()));
        wasm.context("the build made no .wasm file; Cargo.toml needs `crate-type = [\"cdylib\"]` under [lib]")
    }

    async fn build_js(&self, file: &Path, purpose: Purpose) -> Result<()> {
        let jco = self.dir.join("node_modules/.bin/jco");
        if !jco.exists() {
            self.run(purpose, "npm", ["install", "--no-audit", "--no-fund"]).await?;
        }
        // Unlike jco, Node says on which line a syntax error is.
        self.run(purpose, "node", ["--check", "plugin.js"]).await?;
        // The sandbox lends no `wasi:http`, so the engine's own `fetch` is left out.
        let arguments = "componentize plugin.js --wit wit --world-name plugin --disable http fetch-event --out";
        self.run(purpose, jco, arguments.split(' ').map(OsStr::new).chain([file.as_os_str()])).await.map(drop)
    }

    async fn build_python(&self, file: &Path, purpose: Purpose) -> Result<()> {
        let tool = self.dir.join(".venv/bin/componentize-py");
        if !tool.exists() {
            self.run(purpose, "python3", ["-m", "venv", ".venv"]).await?;
            self.run(purpose, self.dir.join(".venv/bin/pip"), ["install", "--quiet", "-r", "requirements.txt"]).await?;
        }
        // The tool refuses to overwrite the last ones, if there are any.
        let _ = fs::remove_dir_all(self.dir.join(".bindings"));
        self.run(purpose, &tool, "-d wit -w plugin bindings .bindings".split(' ')).await?;
        let arguments = "-d wit -w plugin componentize plugin -o".split(' ').map(OsStr::new).chain([file.as_os_str()]);
        self.run(purpose, &tool, arguments).await.map(drop)
    }

    /// Returns what the program printed.
    async fn run(
        &self,
        purpose: Purpose,
        program: impl AsRef<OsStr>,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<String> {
        let (name, mut command) = (program.as_ref().display(), Command::new(&program));
        command.args(arguments).current_dir(&self.dir).kill_on_drop(true).stdin(Stdio::null()).stdout(Stdio::piped());
        command.stderr(if purpose == Purpose::Dev { Stdio::piped() } else { Stdio::inherit() });
        let output = command
            .spawn()
            .with_context(|| format!("`{name}` cannot be started; is it installed?"))?
            .wait_with_output()
            .await?;
        ensure!(output.status.success(), "`{name}` failed\n{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Differs after any save.
    pub fn fingerprint(&self) -> Vec<(PathBuf, Option<SystemTime>)> {
        let (mut files, mut folders) = (Vec::new(), vec![self.dir.clone()]);
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                let name = entry.file_name().to_string_lossy().into_owned();
                match entry.metadata() {
                    _ if name.starts_with('.') || name == "Cargo.lock" || OUTPUTS.contains(&name.as_str()) => {}
                    Ok(metadata) if metadata.is_dir() => folders.push(entry.path()),
                    metadata => files.push((entry.path(), metadata.and_then(|metadata| metadata.modified()).ok())),
                }
            }
        }
        files.sort();
        files
    }
}
