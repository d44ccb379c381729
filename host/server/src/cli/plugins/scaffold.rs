//! `mortise plugin new`. A project gets its own copy of the SDK, so it builds anywhere.

use std::fs;
use std::io;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use super::Language;
use crate::cli::files::unwritable;

/// Each file's relative path and its text.
type Files = &'static [(&'static str, &'static str)];

const SCAFFOLDS: Files = include!(concat!(env!("OUT_DIR"), "/scaffolds.rs"));
const SDK: Files = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));
const WIT: Files = include!(concat!(env!("OUT_DIR"), "/wit.rs"));
const SDK_MANIFEST: &str = include_str!(concat!(env!("OUT_DIR"), "/sdk.toml"));
const JS_SDK: Files = include!(concat!(env!("OUT_DIR"), "/js-sdk.rs"));
const JS_SDK_MANIFEST: &str = include_str!("../../../../../sdk/js/package.json");
const PYTHON_SDK: Files = include!(concat!(env!("OUT_DIR"), "/python-sdk.rs"));
const PYTHON_SDK_MANIFEST: &str = include_str!("../../../../../sdk/python/pyproject.toml");
/// The versions that the SDK was tested with. Cargo drops the entries that the project does not need.
const LOCK_FILE: &str = include_str!("../../../../../Cargo.lock");
/// What the scaffolds call the plugin.
const PLACEHOLDER: &str = "my-plugin";
const MAX_NAME_LENGTH: usize = 64;

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Kind {
    #[default]
    Strategy,
    Hook,
    Listener,
    Sender,
    Connector,
}

struct ProjectFile {
    /// Relative to the project's folder.
    path: String,
    text: String,
}

impl ProjectFile {
    fn new(path: impl Into<String>, text: impl Into<String>) -> Self {
        Self { path: path.into(), text: text.into() }
    }
}

/// The last part of `path` names the plugin.
pub fn write_project(path: &str, kind: Kind, language: Language) -> Result<()> {
    let folder = Path::new(path);
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    ensure!(
        is_plugin_name(name),
        "a plugin's name starts with a lower-case letter, and has at most 64 of those, digits and hyphens"
    );
    ensure!(is_missing_or_empty(folder), "{path} exists already");

    let mut files = scaffold_files(name, kind, language);
    match language {
        Language::Rust => files.extend(sdk_files()),
        Language::Ts | Language::Js => files.extend(js_sdk_files()?),
        Language::Python => files.extend(python_sdk_files()),
    }
    for file in files {
        let destination = folder.join(&file.path);
        write_with_folders(&destination, &file.text).with_context(|| unwritable(&destination))?;
    }

    println!("Created {path}. Try it with: mortise plugin dev {path}");
    Ok(())
}

fn is_plugin_name(name: &str) -> bool {
    name.len() <= MAX_NAME_LENGTH
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
}

fn is_missing_or_empty(folder: &Path) -> bool {
    match fs::read_dir(folder) {
        Ok(mut entries) => entries.next().is_none(),
        Err(_) => !folder.exists(),
    }
}

fn write_with_folders(file: &Path, text: &str) -> io::Result<()> {
    if let Some(folder) = file.parent() {
        fs::create_dir_all(folder)?;
    }
    fs::write(file, text)
}

/// The plugin's own files. The scaffolds are kept in folders `LANGUAGE/KIND`, where `any` stands for all.
fn scaffold_files(name: &str, kind: Kind, language: Language) -> Vec<ProjectFile> {
    let is_typescript = language == Language::Ts;
    let kind = value_name(&kind);
    let language = value_name(&language);
    // The SDK's types are inferred, so the same code serves as JavaScript and as TypeScript.
    let code = if is_typescript { "js" } else { language.as_str() };
    let folders = [format!("any/{kind}/"), format!("{language}/any/"), format!("{code}/{kind}/")];

    let mut files = Vec::new();
    for (path, text) in SCAFFOLDS {
        let Some(path) = folders.iter().find_map(|folder| path.strip_prefix(folder)) else { continue };
        // These two are stored under other names, because Git and Cargo would act on them in this repository.
        let mut path = path.replace("gitignore", ".gitignore").replace(".toml.in", ".toml");
        if is_typescript && let Some(stem) = path.strip_suffix(".js") {
            path = format!("{stem}.ts");
        }
        files.push(ProjectFile::new(path, text.replace(PLACEHOLDER, name)));
    }
    files
}

/// A copy of the SDK, for a Rust project.
fn sdk_files() -> Vec<ProjectFile> {
    let mut files = in_folder("mortise-sdk/src", SDK);
    files.extend(in_folder("mortise-sdk/wit", WIT));
    files.push(ProjectFile::new("mortise-sdk/Cargo.toml", SDK_MANIFEST));
    files.push(ProjectFile::new("Cargo.lock", LOCK_FILE));
    files
}

/// A copy of the SDK, for a project in TypeScript or JavaScript.
fn js_sdk_files() -> Result<Vec<ProjectFile>> {
    // npm would install the SDK's own development tools into the project.
    let mut manifest: serde_json::Map<String, serde_json::Value> = serde_json::from_str(JS_SDK_MANIFEST)?;
    manifest.remove("devDependencies");
    manifest.remove("scripts");

    let mut files = in_folder("mortise-sdk", JS_SDK);
    files.extend(in_folder("mortise-sdk/wit/mortise", WIT));
    files.push(ProjectFile::new("mortise-sdk/package.json", serde_json::to_string_pretty(&manifest)?));
    Ok(files)
}

/// A copy of the SDK, for a project in Python.
fn python_sdk_files() -> Vec<ProjectFile> {
    let mut files = in_folder("mortise-sdk/mortise_sdk", PYTHON_SDK);
    files.push(ProjectFile::new("mortise-sdk/pyproject.toml", PYTHON_SDK_MANIFEST));
    files
}

fn in_folder(folder: &str, files: Files) -> Vec<ProjectFile> {
    files.iter().map(|(path, text)| ProjectFile::new(format!("{folder}/{path}"), *text)).collect()
}

/// The value as it is written on the command line.
fn value_name(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
