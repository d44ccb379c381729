//! `mortise plugin new`. A project gets its own copy of the SDK or the contract, so it builds anywhere.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use super::Language;

type Files = &'static [(&'static str, &'static str)];

const SCAFFOLDS: Files = include!(concat!(env!("OUT_DIR"), "/scaffolds.rs"));
const SDK: Files = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));
const WIT: Files = include!(concat!(env!("OUT_DIR"), "/wit.rs"));
const SDK_MANIFEST: &str = include_str!(concat!(env!("OUT_DIR"), "/sdk.toml"));
/// The versions that the SDK was tested with. Cargo drops the entries that the project does not need.
const LOCK_FILE: &str = include_str!("../../../../../Cargo.lock");
/// What the scaffolds call the plugin.
const PLACEHOLDER: &str = "my-plugin";

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Kind {
    #[default]
    Strategy,
    Hook,
    Connector,
}

fn word(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// The argument is a path, whose last part names the plugin.
pub fn write_project(path: &str, kind: Kind, language: Language) -> Result<()> {
    let folder = Path::new(path);
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let is_name = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
    ensure!(
        is_name,
        "a plugin's name starts with a lower-case letter, and has at most 64 of those, digits and hyphens"
    );
    let is_free = fs::read_dir(folder).map_or(!folder.exists(), |mut entries| entries.next().is_none());
    ensure!(is_free, "{path} exists already");

    for (file, text) in files(name, &word(&kind), language) {
        let file = folder.join(file);
        let written = file.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&file, text));
        written.with_context(|| format!("{} cannot be written", file.display()))?;
    }
    println!("Created {path}. Try it with: mortise plugin dev {path}");
    Ok(())
}

fn files(name: &str, kind: &str, language: Language) -> Vec<(String, String)> {
    let layers = [format!("any/{kind}/"), format!("{}/any/", word(&language)), format!("{}/{kind}/", word(&language))];
    let own = SCAFFOLDS.iter().filter_map(|(path, text)| {
        let path = layers.iter().find_map(|layer| path.strip_prefix(layer))?;
        // Under their real names, these two would act on this repository.
        Some((path.replace("gitignore", ".gitignore").replace(".toml.in", ".toml"), text.replace(PLACEHOLDER, name)))
    });
    let below = |folder: &str, files: Files| -> Vec<_> {
        files.iter().map(|(path, text)| (format!("{folder}/{path}"), (*text).to_owned())).collect()
    };
    let mut files: Vec<_> = own.collect();
    if language == Language::Rust {
        files.extend([below("mortise-sdk/src", SDK), below("mortise-sdk/wit", WIT)].concat());
        files.extend(
            [("mortise-sdk/Cargo.toml", SDK_MANIFEST), ("Cargo.lock", LOCK_FILE)]
                .map(|(path, text)| (path.into(), text.into())),
        );
    } else {
        files.extend(
            below("wit", WIT)
                .into_iter()
                .map(|(path, text)| (path.replace("wit/worlds", "wit/deps/worlds/worlds"), text)),
        );
        let world = format!("package local:plugin;\n\nworld plugin {{\n    include mortise:worlds/{kind}@1.0.0;\n}}\n");
        files.push(("wit/world.wit".to_owned(), world));
    }
    files
}
